"""A pass over the corpus: map the E-step over shards, and merge what the collectors gather."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.components import LazyStatistics
from ...acoustic.durations import DurationTable
from ...acoustic.statistics import POSTERIOR_FLOOR
from ...config.settings import Settings
from ...errors import HsmmasrError
from ...graph.transcript import pause_weights
from ...kernels.memory import LARGE_BYTES, return_freed_memory
from ...runtime.parallel import Workers, ordered_map
from ..data.feature_transform import FeatureTransform
from ..data.preparation import TrainingData
from ..data.shards import Shard
from .arrays import Tables, Units
from .bands import load_band
from .collectors import Aligned, Collector, Part, Rows, Sums
from .forward_backward import forward_backward, make_tables

# Picks utterances of a shard, by index.
Choice = Callable[[Shard], np.ndarray]
_AS_THEY_ARE = FeatureTransform()
NOTHING_FITS = "no transcript fits its recording; check that they belong together"
TOO_LONG = "too long to train on; cut it into sentences"


@dataclass(frozen=True)
class Statistics:
    """`failed` lists the utterances that no path fits or that are `too_long`; they count nowhere else."""

    log_likelihood: float
    frames: int
    failed: list[str]
    sums: dict[str, np.ndarray]
    too_long: list[str]


@dataclass(frozen=True)
class _Job:
    model: AcousticModel
    transform: FeatureTransform
    units: Units
    tables: Tables
    collectors: Sequence[Collector]
    beam: float
    beta: float


def nothing_to_train_on(*passes: Statistics) -> HsmmasrError:
    """The error for passes that found no frames."""
    failed, too_long = (
        sum(len(each.failed) for each in passes),
        sum(len(each.too_long) for each in passes),
    )
    if not too_long:
        return HsmmasrError(NOTHING_FITS)
    if too_long == failed:
        return HsmmasrError(f"every recording is {TOO_LONG}")
    return HsmmasrError(f"every recording either does not fit its transcript or is {TOO_LONG}")


def every_nth(shard: Shard, stride: int) -> np.ndarray:
    return np.arange(0, len(shard.frames), stride)


@dataclass(frozen=True)
class Expectation:
    """Runs passes over one corpus."""

    data: TrainingData
    settings: Settings
    jobs: Workers

    def sample(self, shard: Shard) -> np.ndarray:
        """The utterances of an ordinary pass."""
        hours = self.settings.training.sample_hours or np.inf
        return every_nth(
            shard, max(1, round(self.data.seconds * self.settings.versions / 3600 / hours))
        )

    def __call__(
        self,
        model: AcousticModel,
        collectors: Sequence[Collector],
        transform: FeatureTransform = _AS_THEY_ARE,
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
        job = _Job(
            model,
            transform,
            units,
            make_tables(table.scaled(beta)),
            collectors,
            self.settings.training.beam,
            beta,
        )
        shards = (shard for shard in self.data.shards if held_out or not shard.held_out)
        items = [
            (shard, chosen) for shard in shards if len(chosen := (choose or self.sample)(shard))
        ]
        log_likelihood, frames, failed, too_long = 0.0, 0, [], []
        sums: dict[str, np.ndarray] = {}
        for part, shard_sums in ordered_map(partial(_run_shard, job=job), items, self.jobs):
            log_likelihood, frames = log_likelihood + part.log_likelihood, frames + part.frames
            failed += part.failed
            too_long += part.too_long
            for name in list(
                shard_sums
            ):  # they are large, so not kept while the next shard is awaited
                _add(sums, name, shard_sums.pop(name))
        if any(each.nbytes >= LARGE_BYTES for each in sums.values()):
            return_freed_memory()
        statistics = Statistics(log_likelihood, frames, failed, sums, too_long)
        if not frames and not choose:
            raise nothing_to_train_on(statistics)
        return statistics


def _add(sums: dict[str, np.ndarray], name: str, value: Part) -> None:
    if isinstance(value, LazyStatistics):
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
    model, features, trellis = job.model, job.transform(shard), shard.trellis()
    probabilities = (
        trellis.probabilities * pause_weights(model.pause_probability)[shard.load("edge_kinds")]
    )
    trellis = trellis._replace(
        probabilities=probabilities if job.beta == 1 else probabilities**job.beta
    )
    corpus_units = (
        shard.load("contexts")[:, None] * model.states + np.arange(model.states)
    ).reshape(-1)
    units = Units(job.units.senones[corpus_units], job.units.durations[corpus_units])
    # Tempered posteriors are spread thin, so less of them may be dropped.
    floor = POSTERIOR_FLOOR * max(job.beta, 0.1) if job.beam < np.inf else 0.0
    inputs, band = (
        (features, trellis, model.bank, units, job.tables),
        load_band(shard, job.transform.band),
    )
    posteriors = forward_backward(
        *inputs, chosen=chosen, beta=job.beta, beam=job.beam, floor=floor, band=band
    )
    aligned = Aligned(
        shard,
        model,
        features,
        trellis,
        units,
        corpus_units,
        len(job.units.durations),
        posteriors,
        floor,
    )
    fits = np.isfinite(posteriors.log_likelihoods)
    summary = Statistics(
        float(posteriors.log_likelihoods[fits].sum()),
        int(np.array(shard.frames)[chosen[fits]].sum()),
        [shard.utterances[index].id for index in chosen[~fits] if shard.original],
        {},
        [shard.utterances[index].id for index in chosen[posteriors.too_long] if shard.original],
    )
    return summary, {
        name: value for collect in job.collectors for name, value in collect(aligned).items()
    }
