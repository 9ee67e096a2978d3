"""The statistics that a pass can gather from a shard once its posteriors are known.

A *collector* is a function that takes an `AlignedShard` and returns statistics by name. `EStep`
calls it on every shard, and adds up the statistics that have the same name.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.components import LazyStatistics, component_statistics
from ...acoustic.statistics import single_statistics, sum_rows
from ...acoustic.streams import FeatureStream
from ...lexicon.phones import FIRST_SPEECH
from ..data.shards import FeatureTransform, Shard
from ..data.trellis import EDGE_KINDS, Trellis
from .arrays import TiedUnits
from .forward_backward import Posteriors


@dataclass(frozen=True)
class SparseRows:
    """A shard's contribution to a large array, of which it touches only a few rows.

    Attributes:
        indices: (n,), the rows that it touches, each at most once.
        values: (n, ...), what it adds to them.
        count: The number of rows of the whole array.
    """

    indices: np.ndarray
    values: np.ndarray
    count: int


@dataclass(frozen=True)
class AlignedShard:
    """A shard after the forward-backward pass.

    Attributes:
        shard: The shard.
        model: The model that aligned it.
        features: (frames, columns), the features that the model saw.
        trellis: The state graphs of the shard's utterances.
        units: The tied distributions of the trellis's units.
        corpus_units: (units,), the number of each of those among the whole corpus's units.
        corpus_unit_count: The number of units in the whole corpus.
        posteriors: The result of the pass.
        floor: The posterior below which occupancies were dropped.
    """

    shard: Shard
    model: AcousticModel
    features: np.ndarray
    trellis: Trellis
    units: TiedUnits
    corpus_units: np.ndarray
    corpus_unit_count: int
    posteriors: Posteriors
    floor: float

    @property
    def senones(self) -> np.ndarray:
        """The output density of each node in each stream, of shape (nodes, streams)."""
        return self.units.senones[self.trellis.units]

    def speech_occupancies(self) -> np.ndarray:
        """Return the occupancies of the states of speech.

        Pauses say nothing about a voice, so feature transforms are estimated without them.
        """
        leaf_is_speech = self.model.durations.tree.phones_of_leaves >= FIRST_SPEECH
        node_is_speech = leaf_is_speech[self.units.durations][self.trellis.units]
        occupancies = self.posteriors.occupancies
        return occupancies[node_is_speech[occupancies["node"]]]


# What one shard adds to one array of statistics.
Contribution = np.ndarray | SparseRows | LazyStatistics
ShardStatistics = dict[str, Contribution]
Collector = Callable[[AlignedShard], Mapping[str, Contribution]]


def tied_statistics(
    aligned: AlignedShard, transform: FeatureTransform | None = None
) -> ShardStatistics:
    """Collect the statistics of the tied states, which the M-step needs.

    With `transform`, the posteriors train a model for other features than those they came from.

    Returns:
        `durations`, the moments of each duration leaf; `pauses`, the count of each kind of edge;
        and `stream0`, `stream1` and so on, the statistics of each stream's Gaussians.
    """
    model = aligned.model
    posteriors = aligned.posteriors
    duration_leaves = len(model.durations.loops)
    edge_kinds = aligned.shard.load("edge_kinds")
    statistics: ShardStatistics = {
        "durations": sum_rows(
            posteriors.duration_moments, aligned.units.durations, duration_leaves
        ),
        "pauses": np.bincount(edge_kinds, posteriors.edge_counts, minlength=EDGE_KINDS),
    }

    senones = aligned.senones
    target_features = transform(aligned.shard) if transform else None
    for index in range(len(model.streams)):
        statistics[f"stream{index}"] = component_statistics(
            model,
            index,
            aligned.features,
            posteriors.occupancies,
            senones,
            aligned.floor,
            target_features,
        ).compact()
    return statistics


def untied_statistics(
    aligned: AlignedShard,
    transform: FeatureTransform | None = None,
    streams: Sequence[FeatureStream] = (),
) -> ShardStatistics:
    """Collect the statistics of each state of each context, which decision trees are grown from.

    Args:
        aligned: The shard.
        transform: Gives the features to sum, if they are not those that were aligned.
        streams: The layout of those features' columns, if it is not that of the model's streams.

    Returns:
        `untied_durations`, and one Gaussian's statistics for each range of columns. Those are
        named after the first column, as in `untied0`.
    """
    rows = aligned.corpus_units
    row_count = aligned.corpus_unit_count
    posteriors = aligned.posteriors
    features = transform(aligned.shard) if transform else aligned.features
    statistics: ShardStatistics = {
        "untied_durations": SparseRows(rows, posteriors.duration_moments, row_count)
    }

    # Streams that are different trees over the same columns share their statistics.
    stream_by_start = {stream.start: stream for stream in streams or aligned.model.streams}
    for start, stream in stream_by_start.items():
        values = single_statistics(
            features,
            posteriors.occupancies,
            aligned.trellis.units,
            len(rows),
            stream.columns,
            stream.gate,
        )
        statistics[f"untied{start}"] = SparseRows(rows, values, row_count)
    return statistics
