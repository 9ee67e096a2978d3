"""A pass over the corpus: map the E-step over shards, and merge what the collectors gather."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import HsmmasrError
from ..graph.network import pause_weights
from ..memory import LARGE_BYTES, return_freed_memory
from ..model.acoustic import AcousticModel
from ..model.durations import DurationTable
from ..parallel import Workers, ordered_map
from ..settings import Settings
from .collectors import Aligned, Collector, Part, Rows, Sums
from .components import Shares
from .data import TrainingData
from .forward_backward import POSTERIOR_FLOOR, forward_backward, make_tables
from .recursions import Tables, Units
from .shards import Shard
from .view import FeatureView

# Picks utterances of a shard, by index.
Choice = Callable[[Shard], np.ndarray]
_AS_THEY_ARE = FeatureView()
NOTHING_FITS = "no transcript fits its recording; check that they belong together"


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
    view: FeatureView
    units: Units
    tables: Tables
    collectors: Sequence[Collector]
    beam: float
    beta: float


def every_nth(shard: Shard, stride: int) -> np.ndarray:
    return np.arange(0, len(shard.frames), stride)


@dataclass(frozen=True)
class Expectation:
    """Runs passes over one corpus."""

    data: TrainingData
    settings: Settings
    jobs: Workers

    def __call__(
        self,
        model: AcousticModel,
        collectors: Sequence[Collector],
        view: FeatureView = _AS_THEY_ARE,
        *,
        held_out: bool = False,
        choose: Choice | None = None,
        beta: float = 1.0,
        table: DurationTable | None = None,
    ) -> Statistics:
        """The held-out utterances join in only if asked. All scores are multiplied by `beta` before the beam is
        applied, so at a high temperature it prunes that much less.
        """
        contexts = self.data.contexts
        table = table or model.durations.wide_table(self.settings.duration.training_bound)
        units = Units(model.senones(contexts), model.duration_leaves(contexts))
        model = replace(model)  # the copy caches the bank, which then goes when the pass ends
        job = _Job(model, view, units, make_tables(table.scaled(beta)), collectors, self.settings.training.beam, beta)
        shards = (shard for shard in self.data.shards if held_out or not shard.held_out)
        items = [(shard, chosen) for shard in shards if len(chosen := choose(shard) if choose else every_nth(shard, 1))]
        log_likelihood, frames, failed = 0.0, 0, []
        sums: dict[str, np.ndarray] = {}
        for part, shard_sums in ordered_map(partial(_run_shard, job=job), items, self.jobs):
            log_likelihood, frames = log_likelihood + part.log_likelihood, frames + part.frames
            failed += part.failed
            for name in list(shard_sums):  # they are large, so not kept while the next shard is awaited
                _add(sums, name, shard_sums.pop(name))
        if any(each.nbytes >= LARGE_BYTES for each in sums.values()):
            return_freed_memory()
        if not frames and not choose:
            raise HsmmasrError(NOTHING_FITS)
        return Statistics(log_likelihood, frames, failed, sums)


def _add(sums: dict[str, np.ndarray], name: str, value: Part) -> None:
    if isinstance(value, Shares):
        sums[name] = value.add_to(sums[name]) if name in sums else value.summed()
    elif isinstance(value, Rows):
        if name not in sums:
            sums[name] = np.zeros((value.count, *value.values.shape[1:]))
        sums[name][value.indices] += value.values
    elif name in sums:
        sums[name] += value
    else:
        sums[name] = np.require(value, np.float64, "W")


def _run_shard(item: tuple[Shard, np.ndarray], job: _Job) -> tuple[Statistics, Sums]:
    shard, chosen = item
    model, features, trellis = job.model, job.view(shard), shard.trellis()
    probabilities = trellis.probabilities * pause_weights(model.pause_probability)[shard.load("edge_kinds")]
    trellis = trellis._replace(probabilities=probabilities if job.beta == 1 else probabilities**job.beta)
    corpus_units = (shard.load("contexts")[:, None] * model.states + np.arange(model.states)).reshape(-1)
    units = Units(job.units.senones[corpus_units], job.units.durations[corpus_units])
    # Tempered posteriors are spread thin, so less of them may be dropped.
    floor = POSTERIOR_FLOOR * max(job.beta, 0.1) if job.beam < np.inf else 0.0
    posteriors = forward_backward(
        features, trellis, model.bank, units, job.tables, chosen=chosen, beta=job.beta, beam=job.beam, floor=floor
    )
    aligned = Aligned(shard, model, features, trellis, units, corpus_units, len(job.units.durations), posteriors, floor)
    fits = np.isfinite(posteriors.log_likelihoods)
    summary = Statistics(
        float(posteriors.log_likelihoods[fits].sum()),
        int(np.array(shard.frames)[chosen[fits]].sum()),
        [shard.utterances[index].id for index in chosen[~fits] if shard.speed == 1],
        {},
    )
    return summary, {name: value for collect in job.collectors for name, value in collect(aligned).items()}
