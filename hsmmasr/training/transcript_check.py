"""Finding the recordings whose transcripts belong to other recordings.

A recording's *deficit* is how far its log likelihood under its transcript lies below the sum, over
its frames, of the best score of any state. A wrong transcript has a large one, but so has an odd
voice or a noisy room. So the check has four steps, each on fewer recordings than the last:

1. Training's own monophones pick as suspects the recordings with a large deficit for each frame of
   speech.
2. Monophones with mixtures measure the suspects again. They are trained without the suspects, so
   that they cannot learn them by heart.
3. What still stands out is aligned with its frames in reverse order. That makes any transcript
   wrong, and keeps the voice and the room. A transcript is wrong if it does not fit much better
   forwards than backwards.
4. A voice far from the corpus's can fail even that test. A long recording gets a fairer one: its
   two halves are swapped. A wrong transcript fits no worse then, and a right one clearly does.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.gaussians import GaussianScorer
from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..types.utterance import Utterance
from .alignment_model import train_alignment_monophones
from .data.held_out import group_takes
from .data.shards import FeatureTransform, Shard
from .estep.collectors import AlignedShard, ShardStatistics, SparseRows
from .run import AcousticSystem, TrainingRun

# These thresholds were chosen on the training splits of four corpora, clean and with transcripts
# moved. The first two are multiples of the corpus's median deficit for a frame, for steps 1 and 2.
# Few wrong transcripts lie below either.
_SUSPECT_DEFICIT = 1.5
_OUTLYING_DEFICIT = 2.5
# The deficit forwards over that backwards is mostly about 0.3 for a right transcript, and seldom
# over 0.7. For a wrong one it is 0.5 to 1. Between the two ratios below, a transcript is therefore
# more likely wrong than right only in a corpus that has many such.
_SURELY_WRONG_RATIO = 0.8
_PERHAPS_WRONG_RATIO = 0.55
# "Many" means at least this number, and at least this share of the corpus. Field recordings may
# have two bad clips in a hundred without any text being shifted.
_MANY_WRONG = 3
_MANY_WRONG_SHARE = 0.03

# Swapping the halves tells little with less speech than this, since it also moves the pauses at a
# recording's ends into its middle.
_MIN_SECONDS_TO_SWAP = 5.0
# For a wrong transcript, the ratio of the deficits before and after the swap is 1 but for chance.
# Chance stayed within this, divided by the square root of the seconds of speech.
_SWAP_TOLERANCE = 0.35

# A median of fewer recordings says little.
_MIN_RECORDINGS = 10
# This many are enough to tell the median of the second step to within a few percent.
_REFERENCE_RECORDINGS = 100
# One short word, such as "no" or a letter's name, often fits badly though it is right. So a
# recording is judged only if its transcript has this many phones, or if it has this much speech.
_MIN_PHONES = 5
_MIN_SPEECH_SECONDS = 1.2
# Noises and unknown words fit badly and alike in both directions, so a transcript with a larger
# share of them is not judged.
_MAX_NOISE_SHARE = 1 / 3
# These give mixtures that are sharper than single Gaussians, and still train in about a second.
_MIXTURE_SETTINGS = {"model.alignment_components": 8, "mixture.frames_per_gaussian": 50.0}


@dataclass(frozen=True)
class _TranscriptFit:
    """How well a transcript fits its recording.

    Attributes:
        deficit: How far the transcript's log likelihood lies below that of the best states.
        speech_frames: The number of frames that hold speech, by the transcript or by their sound.
    """

    deficit: float
    speech_frames: float

    @property
    def frame_deficit(self) -> float:
        """The deficit for each frame of speech."""
        return self.deficit / max(self.speech_frames, 1.0)


class _ReversedFrames(FeatureTransform):
    """Reverses the order of each utterance's frames. The frames, deltas included, are unchanged."""

    def __call__(self, shard: Shard) -> np.ndarray:
        utterances = shard.split(super().__call__(shard))
        return np.vstack([frames[::-1] for frames in utterances])


class _SwappedHalves(FeatureTransform):
    """Puts the second half of each utterance's frames before the first."""

    def __call__(self, shard: Shard) -> np.ndarray:
        utterances = shard.split(super().__call__(shard))
        return np.vstack([np.roll(frames, len(frames) // 2, axis=0) for frames in utterances])


def find_wrong_transcripts(run: TrainingRun, monophones: AcousticSystem) -> list[str]:
    """Return the ids of the utterances, held out or not, that do not say what their text does."""
    originals = [shard for shard in run.data.shards if shard.is_original]
    utterances = {utterance.id: utterance for shard in originals for utterance in shard.utterances}
    if len(utterances) < _MIN_RECORDINGS:
        return []

    # Step 1: Pick the suspects with training's monophones.
    fits = _measure_fits(run, monophones.model, run.feature_transform(monophones), utterances)
    if len(fits) < _MIN_RECORDINGS:
        return []
    trusted, suspects = _find_suspects(run, fits, utterances)
    if not suspects:
        return []

    # Step 2: Measure them again, beside a sample of all recordings, with sharper models.
    mixtures = _train_mixtures(run, monophones.model, trusted)
    reference = list(fits)[:: max(1, len(fits) // _REFERENCE_RECORDINGS)]
    forwards = _measure_fits(run, mixtures, FeatureTransform(), [*reference, *suspects])
    deficits = {name: fit.frame_deficit for name, fit in forwards.items()}
    limit = _OUTLYING_DEFICIT * median(deficits[name] for name in reference if name in deficits)
    outliers = [name for name in suspects if name in deficits and deficits[name] > limit]
    if not outliers:
        return []

    # Step 3: Compare the outliers with their own frames in reverse.
    backwards = _measure_fits(run, mixtures, _ReversedFrames(), outliers)

    # Step 4: Clear the long ones that fit worse with their halves swapped.
    cleared = _cleared_by_swapping(run, mixtures, {name: forwards[name] for name in backwards})

    def worse_than(ratio: float) -> list[str]:
        return [
            name
            for name, reversed_fit in backwards.items()
            if name not in cleared and forwards[name].deficit > ratio * reversed_fit.deficit
        ]

    perhaps_wrong = worse_than(_PERHAPS_WRONG_RATIO)
    if len(perhaps_wrong) >= max(_MANY_WRONG, _MANY_WRONG_SHARE * len(utterances)):
        return perhaps_wrong
    return worse_than(_SURELY_WRONG_RATIO)


def _cleared_by_swapping(
    run: TrainingRun, model: AcousticModel, fits: Mapping[str, _TranscriptFit]
) -> set[str]:
    """Return the ids of the long utterances whose transcripts need their halves in order."""
    frame_rate = run.data.front_end.analyzer.frame_rate
    seconds = {name: fit.speech_frames / frame_rate for name, fit in fits.items()}
    long_ones = [name for name in fits if seconds[name] >= _MIN_SECONDS_TO_SWAP]
    if not long_ones:
        return set()

    cleared = set()
    for name, swapped_fit in _measure_fits(run, model, _SwappedHalves(), long_ones).items():
        ratio_by_chance = 1 - _SWAP_TOLERANCE / seconds[name] ** 0.5
        if fits[name].deficit < ratio_by_chance * swapped_fit.deficit:
            cleared.add(name)
    return cleared


def _find_suspects(
    run: TrainingRun, fits: Mapping[str, _TranscriptFit], utterances: Mapping[str, Utterance]
) -> tuple[list[str], list[str]]:
    """Return the ids of the trusted utterances, and of the suspects that can be judged."""
    limit = _SUSPECT_DEFICIT * median(fit.frame_deficit for fit in fits.values())
    trusted = [name for name, fit in fits.items() if fit.frame_deficit <= limit]

    # A single word in a noisy clip says too little by itself, so one good take vouches for all.
    vouched_for = set(trusted)
    for takes in group_takes(list(utterances.values())):
        names = {take.id for take in takes}
        if not names.isdisjoint(vouched_for):
            vouched_for |= names

    suspects = [
        name
        for name, fit in fits.items()
        if name not in vouched_for and _can_be_judged(run, utterances[name], fit)
    ]
    return trusted, suspects


def _can_be_judged(run: TrainingRun, utterance: Utterance, fit: _TranscriptFit) -> bool:
    """Return whether an utterance has enough real speech for its deficit to mean anything."""
    phone_counts = []
    for word in utterance.words or ():
        speech_phones = [phone for phone in run.first_pronunciation(word) if phone >= FIRST_SPEECH]
        phone_counts.append(len(speech_phones))

    noise_words = phone_counts.count(0)
    if not phone_counts or noise_words > _MAX_NOISE_SHARE * len(phone_counts):
        return False

    speech_seconds = fit.speech_frames / run.data.front_end.analyzer.frame_rate
    return sum(phone_counts) >= _MIN_PHONES or speech_seconds >= _MIN_SPEECH_SECONDS


def _train_mixtures(
    run: TrainingRun, monophones: AcousticModel, trusted: Sequence[str]
) -> AcousticModel:
    """Train monophones with mixtures on a sample of the trusted utterances."""
    estep = replace(run.estep, settings=run.settings.updated(_MIXTURE_SETTINGS))
    select = partial(_select_by_id, ids=frozenset(trusted[:: run.flat_start_stride]))
    return train_alignment_monophones(estep, monophones, FeatureTransform(), select)


def _select_by_id(shard: Shard, ids: Collection[str]) -> np.ndarray:
    """Select those utterances as they were recorded, and none of their augmented copies."""
    indices = [
        index
        for index, utterance in enumerate(shard.utterances)
        if shard.is_original and utterance.id in ids
    ]
    return np.array(indices, np.int64)


def _measure_fits(
    run: TrainingRun, model: AcousticModel, transform: FeatureTransform, ids: Collection[str]
) -> dict[str, _TranscriptFit]:
    """Align those utterances. One that no path fits is left out here, and training reports it."""
    rows = {name: row for row, name in enumerate(dict.fromkeys(ids))}
    statistics = run.estep(
        model,
        [partial(_collect_fits, rows=rows)],
        transform,
        include_held_out=True,
        select=partial(_select_by_id, ids=rows),
    )

    fits = {}
    for name, row in rows.items():
        deficit, speech_frames = statistics.sums["fits"][row]
        if np.isfinite(deficit):
            fits[name] = _TranscriptFit(deficit, speech_frames)
    return fits


def _collect_fits(aligned: AlignedShard, rows: Mapping[str, int]) -> ShardStatistics:
    """Collect `fits`, which has each utterance's deficit and frames of speech in its row."""
    shard = aligned.shard
    model = aligned.model

    # The scorer gives the states of silence, and then the best of all states. In a monophone model,
    # every stream numbers its states alike.
    silence_states = np.flatnonzero(model.streams[0].tree.phones_of_leaves == SILENCE)
    scorer = GaussianScorer(
        model.streams, model.bank, silence_states[:, None] + model.first_densities
    )

    occupancies = aligned.speech_occupancies()
    speech_posteriors = shard.split(
        np.bincount(occupancies["frame"], occupancies["weight"], minlength=len(aligned.features))
    )
    features = shard.split(aligned.features)

    indices = _select_by_id(shard, rows)
    fits = []
    for index, log_likelihood in zip(indices, aligned.posteriors.log_likelihoods, strict=True):
        scores = scorer(features[index])
        best_scores = scores[:, -1]
        sounds_like_speech = best_scores > scores[:, :-1].max(axis=1)
        speech_frames = np.maximum(speech_posteriors[index], sounds_like_speech).sum()
        deficit = best_scores.sum(dtype=np.float64) - log_likelihood
        fits.append((deficit, speech_frames))

    shard_rows = np.array([rows[shard.utterances[index].id] for index in indices])
    return {"fits": SparseRows(shard_rows, np.array(fits), len(rows))}
