"""A pass over the corpus: map the E-step over shards, and merge what the collectors gather."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..graph.network import pause_weights
from ..model.acoustic import AcousticModel
from ..model.durations import DurationTable
from ..parallel import ordered_map
from ..settings import Settings
from .accumulate import mixture_statistics, single_statistics, sum_rows
from .data import TrainingData
from .forward_backward import POSTERIOR_FLOOR, Posteriors, forward_backward, make_tables
from .recursions import Tables, Units
from .shards import Shard
from .trellis import Trellis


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


Collector = Callable[[Aligned], Mapping[str, np.ndarray | Rows]]


@dataclass(frozen=True)
class Statistics:
    """`failed` lists the utterances that no path fits; they count nowhere else."""

    log_likelihood: float
    frames: int
    failed: list[str]
    sums: dict[str, np.ndarray]


@dataclass(frozen=True)
class _Job:
    model: AcousticModel
    units: Units
    tables: Tables
    collectors: Sequence[Collector]
    beam: float
    beta: float
    stride: int


def tied_statistics(aligned: Aligned) -> dict[str, np.ndarray | Rows]:
    """What re-estimation needs: `stream0`, `stream1`, ..., `durations` and `pauses`."""
    model, posteriors, units = aligned.model, aligned.posteriors, aligned.units
    sums: dict[str, np.ndarray | Rows] = {
        "durations": sum_rows(posteriors.duration_moments, units.durations, len(model.durations.loops)),
        "pauses": np.bincount(aligned.shard.load("edge_kinds"), posteriors.edge_counts, 3),
    }
    first = 0
    for index, stream in enumerate(model.streams):
        densities = units.senones[aligned.trellis.units, index]
        sums[f"stream{index}"] = mixture_statistics(
            aligned.features, posteriors.occupancies, densities, model.bank, stream, first, aligned.floor
        )
        first += len(stream.mixtures.sizes)
    return sums


def untied_statistics(aligned: Aligned) -> dict[str, np.ndarray | Rows]:
    """What clustering needs, for each state of each context: `untied0`, `untied1`, ... and `untied_durations`."""
    rows, count, posteriors = aligned.corpus_units, aligned.corpus_unit_count, aligned.posteriors
    sums: dict[str, np.ndarray | Rows] = {"untied_durations": Rows(rows, posteriors.duration_moments, count)}
    for index, stream in enumerate(aligned.model.streams):
        values = single_statistics(aligned.features, posteriors.occupancies, aligned.trellis.units, len(rows), stream)
        sums[f"untied{index}"] = Rows(rows, values, count)
    return sums


@dataclass(frozen=True)
class Expectation:
    """Runs passes over one corpus."""

    data: TrainingData
    settings: Settings
    jobs: int | None

    def __call__(
        self,
        model: AcousticModel,
        collectors: Sequence[Collector],
        *,
        held_out: bool = False,
        stride: int = 1,
        beta: float = 1.0,
        table: DurationTable | None = None,
    ) -> Statistics:
        """Over every `stride`-th utterance; the held-out ones join in only if asked."""
        contexts = self.data.contexts
        table = table or model.durations.wide_table(self.settings.duration.training_bound)
        units = Units(model.senones(contexts), model.duration_leaves(contexts))
        job = _Job(model, units, make_tables(table.scaled(beta)), collectors, self.settings.training.beam, beta, stride)
        shards = [shard for shard in self.data.shards if held_out or not shard.held_out]
        log_likelihood, frames, failed = 0.0, 0, []
        sums: dict[str, np.ndarray] = {}
        for part, shard_sums in ordered_map(partial(_run_shard, job=job), shards, self.jobs):
            log_likelihood, frames = log_likelihood + part.log_likelihood, frames + part.frames
            failed += part.failed
            for name, value in shard_sums.items():
                _add(sums, name, value)
        return Statistics(log_likelihood, frames, failed, sums)


def _add(sums: dict[str, np.ndarray], name: str, value: np.ndarray | Rows) -> None:
    if isinstance(value, Rows):
        if name not in sums:
            sums[name] = np.zeros((value.count, *value.values.shape[1:]))
        sums[name][value.indices] += value.values
    elif name in sums:
        sums[name] += value
    else:
        sums[name] = value.astype(np.float64)


def _run_shard(shard: Shard, job: _Job) -> tuple[Statistics, dict[str, np.ndarray | Rows]]:
    model, features, trellis = job.model, shard.load("features"), shard.trellis()
    probabilities = trellis.probabilities * pause_weights(model.pause_probability)[shard.load("edge_kinds")]
    trellis = trellis._replace(probabilities=probabilities if job.beta == 1 else probabilities**job.beta)
    corpus_units = (shard.load("contexts")[:, None] * model.states + np.arange(model.states)).reshape(-1)
    units = Units(job.units.senones[corpus_units], job.units.durations[corpus_units])
    chosen = np.arange(0, len(shard.frames), job.stride)
    floor = POSTERIOR_FLOOR if job.beam < np.inf else 0.0
    posteriors = forward_backward(
        features, trellis, model.bank, units, job.tables, chosen=chosen, beta=job.beta, beam=job.beam, floor=floor
    )
    aligned = Aligned(shard, model, features, trellis, units, corpus_units, len(job.units.durations), posteriors, floor)
    fits = np.isfinite(posteriors.log_likelihoods)
    summary = Statistics(
        float(posteriors.log_likelihoods[fits].sum()),
        int(np.array(shard.frames)[chosen[fits]].sum()),
        [shard.utterances[index].id for index in chosen[~fits]],
        {},
    )
    return summary, {name: value for collect in job.collectors for name, value in collect(aligned).items()}
