"""One E-step over the corpus: align every shard, and add up what the collectors gather."""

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
from ..data.preparation import TrainingData
from ..data.shards import FeatureTransform, Shard
from .arrays import DurationArrays, TiedUnits
from .bands import load_band
from .collectors import AlignedShard, Collector, Contribution, ShardStatistics, SparseRows
from .forward_backward import duration_arrays, forward_backward

# Returns the indices of the utterances of a shard that a pass is to align.
UtteranceSelector = Callable[[Shard], np.ndarray]

TOO_LONG = "too long to train on; cut it into sentences"

_NO_TRANSFORM = FeatureTransform()
# Annealing lowers the posterior floor with the inverse temperature, down to this share of it.
_MIN_FLOOR_SHARE = 0.1


@dataclass(frozen=True)
class PassStatistics:
    """What a pass over the corpus, or over one shard, has gathered.

    Attributes:
        log_likelihood: The sum over the utterances that were aligned.
        frames: The number of their frames.
        sums: The collectors' statistics, by name.
        failed: The ids of the utterances that could not be aligned. They count nowhere else.
        too_long: The ids of those among them that needed too much memory. No path fits the others.
    """

    log_likelihood: float
    frames: int
    sums: dict[str, np.ndarray]
    failed: list[str]
    too_long: list[str]


@dataclass(frozen=True)
class EStep:
    """Runs passes of the forward-backward algorithm over one corpus.

    Shards are aligned in parallel, and their statistics are added in a fixed order. The result is
    therefore the same for any number of `jobs`.
    """

    data: TrainingData
    settings: Settings
    jobs: Workers

    def __call__(
        self,
        model: AcousticModel,
        collectors: Sequence[Collector],
        transform: FeatureTransform = _NO_TRANSFORM,
        *,
        include_held_out: bool = False,
        select: UtteranceSelector | None = None,
        inverse_temperature: float = 1.0,
        duration_table: DurationTable | None = None,
    ) -> PassStatistics:
        """Align the corpus with a model, and return the collectors' statistics.

        Args:
            model: The model to align with.
            collectors: The functions that gather statistics from each aligned shard.
            transform: Gives the features that the model expects.
            include_held_out: Whether the held-out shards take part.
            select: Picks each shard's utterances; by default, `training.sample_hours` of speech.
            inverse_temperature: The factor on all log scores, for annealing. The beam is applied
                afterwards, so it prunes that much less at a high temperature.
            duration_table: The durations to use in place of the model's.

        Raises:
            HsmmasrError: No utterance could be aligned. A caller that gives `select` gets
                statistics of no frames instead.
        """
        if duration_table is None:
            duration_table = model.durations.wide_table(self.settings.duration.training_bound)
        contexts = self.data.contexts
        aligner = _ShardAligner(
            units=TiedUnits(model.senones(contexts), model.duration_leaves(contexts)),
            model=replace(model),  # The copy caches the bank, which is freed when the pass ends.
            durations=duration_arrays(duration_table.scaled(inverse_temperature)),
            transform=transform,
            beam=self.settings.training.beam,
            inverse_temperature=inverse_temperature,
        )

        selector = select or self._default_sample
        batches = []
        for shard in self.data.training_shards(include_held_out=include_held_out):
            utterances = selector(shard)
            if len(utterances):
                batches.append((shard, utterances))

        statistics = self._gather(aligner, collectors, batches)
        if not statistics.frames and select is None:
            raise nothing_aligned_error(statistics)
        return statistics

    def _default_sample(self, shard: Shard) -> np.ndarray:
        """Return the utterances of an ordinary pass, which is limited to `sample_hours`."""
        corpus_hours = self.data.seconds * self.settings.versions / 3600
        sample_hours = self.settings.training.sample_hours or np.inf
        return every_nth_utterance(shard, max(1, round(corpus_hours / sample_hours)))

    def _gather(
        self,
        aligner: _ShardAligner,
        collectors: Sequence[Collector],
        batches: Sequence[tuple[Shard, np.ndarray]],
    ) -> PassStatistics:
        """Align each batch, which is a shard and its selected utterances, and sum the results."""
        log_likelihood = 0.0
        frames = 0
        sums: dict[str, np.ndarray] = {}
        failed = []
        too_long = []

        process = partial(_process_shard, aligner=aligner, collectors=collectors)
        for summary, contributions in ordered_map(process, batches, self.jobs):
            log_likelihood += summary.log_likelihood
            frames += summary.frames
            failed += summary.failed
            too_long += summary.too_long
            # Contributions are large, so none is kept while the next shard is awaited.
            for name in list(contributions):
                _accumulate(sums, name, contributions.pop(name))

        if any(array.nbytes >= LARGE_BYTES for array in sums.values()):
            return_freed_memory()
        return PassStatistics(
            log_likelihood=log_likelihood,
            frames=frames,
            sums=sums,
            failed=failed,
            too_long=too_long,
        )


def every_nth_utterance(shard: Shard, stride: int) -> np.ndarray:
    """Select evenly spaced utterances of a shard. With its `stride` bound, this is a selector."""
    return np.arange(0, len(shard.frames), stride)


def nothing_aligned_error(*passes: PassStatistics) -> HsmmasrError:
    """Return the error that tells the user why these passes could align no utterance."""
    failed = sum(len(statistics.failed) for statistics in passes)
    too_long = sum(len(statistics.too_long) for statistics in passes)
    if not too_long:
        return HsmmasrError("no transcript fits its recording; check that they belong together")
    if too_long == failed:
        return HsmmasrError(f"every recording is {TOO_LONG}")
    return HsmmasrError(f"every recording either does not fit its transcript or is {TOO_LONG}")


@dataclass(frozen=True)
class _ShardAligner:
    """All that a worker needs to align any shard in one pass.

    `units` covers the whole corpus's units, and `durations` is already tempered.
    """

    model: AcousticModel
    units: TiedUnits
    durations: DurationArrays
    transform: FeatureTransform
    beam: float
    inverse_temperature: float

    def align(self, shard: Shard, utterances: np.ndarray) -> AlignedShard:
        """Run the forward-backward pass over those utterances of the shard."""
        model = self.model
        features = self.transform(shard)

        # The stored edges hold only the pronunciations' probabilities. Pauses' are the model's.
        trellis = shard.trellis()
        edge_weights = pause_weights(model.pause_probability)[shard.load("edge_kinds")]
        probabilities = trellis.probabilities * edge_weights
        if self.inverse_temperature != 1:
            probabilities = probabilities**self.inverse_temperature
        trellis = trellis._replace(probabilities=probabilities)

        first_units = shard.load("contexts")[:, None] * model.states
        corpus_units = (first_units + np.arange(model.states)).reshape(-1)
        units = TiedUnits(self.units.senones[corpus_units], self.units.durations[corpus_units])

        # Without a beam the pass is exact. Tempered posteriors are spread thin, so less is dropped.
        floor = 0.0
        if self.beam < np.inf:
            floor = POSTERIOR_FLOOR * max(self.inverse_temperature, _MIN_FLOOR_SHARE)

        posteriors = forward_backward(
            features,
            trellis,
            model.bank,
            units,
            self.durations,
            utterances=utterances,
            inverse_temperature=self.inverse_temperature,
            beam=self.beam,
            floor=floor,
            band=load_band(shard, self.transform.band),
        )
        return AlignedShard(
            shard=shard,
            model=model,
            features=features,
            trellis=trellis,
            units=units,
            corpus_units=corpus_units,
            corpus_unit_count=len(self.units.durations),
            posteriors=posteriors,
            floor=floor,
        )


def _process_shard(
    batch: tuple[Shard, np.ndarray], aligner: _ShardAligner, collectors: Sequence[Collector]
) -> tuple[PassStatistics, ShardStatistics]:
    """Align one batch. Return its summary, without sums, and the collectors' contributions."""
    shard, utterances = batch
    aligned = aligner.align(shard, utterances)

    posteriors = aligned.posteriors
    fits = np.isfinite(posteriors.log_likelihoods)
    summary = PassStatistics(
        log_likelihood=float(posteriors.log_likelihoods[fits].sum()),
        frames=int(np.array(shard.frames)[utterances[fits]].sum()),
        sums={},
        failed=_ids_to_report(shard, utterances[~fits]),
        too_long=_ids_to_report(shard, utterances[posteriors.too_long]),
    )

    contributions: ShardStatistics = {}
    for collect in collectors:
        contributions.update(collect(aligned))
    return summary, contributions


def _ids_to_report(shard: Shard, utterances: np.ndarray) -> list[str]:
    """Return the ids of failed utterances. The failure of an augmented copy is not reported."""
    if not shard.is_original:
        return []
    return [shard.utterances[index].id for index in utterances]


def _accumulate(sums: dict[str, np.ndarray], name: str, contribution: Contribution) -> None:
    """Add a shard's contribution to `sums[name]`, which the first contribution creates."""
    if isinstance(contribution, LazyStatistics):
        if name in sums:
            sums[name] = contribution.add_to(sums[name])
        else:
            sums[name] = contribution.summed()
    elif isinstance(contribution, SparseRows):
        if name not in sums:
            sums[name] = np.zeros((contribution.count, *contribution.values.shape[1:]))
        sums[name][contribution.indices] += contribution.values
    elif name in sums:
        sums[name] += contribution
    else:
        sums[name] = np.require(contribution, np.float64, requirements="W")
