"""What a pass can gather from a shard once its posteriors are known."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.components import LazyStatistics, component_statistics
from ...acoustic.statistics import single_statistics, sum_rows
from ...acoustic.streams import FeatureStream
from ...lexicon.phones import FIRST_SPEECH
from ..data.feature_transform import FeatureTransform
from ..data.shards import Shard
from ..data.trellis import Trellis
from .arrays import Units
from .forward_backward import Posteriors


@dataclass(frozen=True)
class Rows:
    """A shard's share of an array with `count` rows, most of which it does not touch."""

    indices: np.ndarray
    values: np.ndarray
    count: int


@dataclass(frozen=True)
class Aligned:
    """A shard after the E-step. `corpus_units` gives the corpus-wide number of each of its units."""

    shard: Shard
    model: AcousticModel
    features: np.ndarray
    trellis: Trellis
    units: Units
    corpus_units: np.ndarray
    corpus_unit_count: int
    posteriors: Posteriors
    floor: float

    @property
    def senones(self) -> np.ndarray:
        """(nodes, streams)."""
        return self.units.senones[self.trellis.units]

    def speech_occupancies(self) -> np.ndarray:
        """Pauses say nothing about a voice, so transforms are estimated without them."""
        records, model = self.posteriors.occupancies, self.model
        speech = model.durations.tree.phones_of_leaves >= FIRST_SPEECH
        return records[speech[self.units.durations][self.trellis.units][records["node"]]]


Part = np.ndarray | Rows | LazyStatistics
Sums = dict[str, Part]
Collector = Callable[[Aligned], Mapping[str, Part]]


def tied_statistics(aligned: Aligned, transform: FeatureTransform | None = None) -> Sums:
    """What re-estimation needs: `stream0`, `stream1`, ..., `durations` and `pauses`.

    With `transform`, the posteriors train a model for other features than those that they came from.
    """
    model, posteriors = aligned.model, aligned.posteriors
    sums: Sums = {
        "durations": sum_rows(
            posteriors.duration_moments, aligned.units.durations, len(model.durations.loops)
        ),
        "pauses": np.bincount(aligned.shard.load("edge_kinds"), posteriors.edge_counts, 3),
    }
    inputs = aligned.features, posteriors.occupancies, aligned.senones, aligned.floor
    summed = transform(aligned.shard) if transform else None
    return sums | {
        f"stream{index}": component_statistics(model, index, *inputs, summed).compact()
        for index in range(len(model.streams))
    }


def untied_statistics(
    aligned: Aligned,
    transform: FeatureTransform | None = None,
    streams: Sequence[FeatureStream] = (),
) -> Sums:
    """What clustering needs, for each state of each context: `untied_durations`, and `untied0` and so on, which are
    named after the first column of the streams that they serve: the model's, or else `streams`.
    """
    rows, count, posteriors = aligned.corpus_units, aligned.corpus_unit_count, aligned.posteriors
    features = transform(aligned.shard) if transform else aligned.features
    sums: Sums = {"untied_durations": Rows(rows, posteriors.duration_moments, count)}
    for start, stream in {each.start: each for each in streams or aligned.model.streams}.items():
        values = single_statistics(
            features,
            posteriors.occupancies,
            aligned.trellis.units,
            len(rows),
            stream.columns,
            stream.gate,
        )
        sums[f"untied{start}"] = Rows(rows, values, count)
    return sums
