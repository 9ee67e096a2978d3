"""Finding the recordings whose transcripts belong to other recordings.

A recording's *deficit* is how far its log likelihood under its transcript lies below the sum, over its frames, of
the best score of any state. A wrong transcript has a large one, but so has an odd voice or a noisy room. So the
check has three steps, each on fewer recordings than the last:

1. Training's own monophones pick as suspects the recordings with a large deficit for each frame of speech.
2. Monophones with mixtures, trained without the suspects so that they cannot learn them by heart, measure them again.
3. What still stands out is aligned with its frames in reverse order. That makes any transcript wrong, and keeps the
   voice and the room. A transcript is wrong if it does not fit much better forwards than backwards.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.gaussians import GaussianScorer
from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..types.utterance import Utterance
from .alignment_model import alignment_monophones
from .data.feature_transform import FeatureTransform
from .data.shards import Shard
from .estep.collectors import Aligned, Rows, Sums
from .run import Run, System

# These three were chosen on the training splits of four corpora, clean and with transcripts moved. The first two
# are multiples of the corpus's median deficit for a frame. Few wrong transcripts lie below either.
_SUSPECT_DEFICIT = 1.5
_OUTLYING_DEFICIT = 2.5
# The deficit forwards over that backwards is about 0.3 for a right transcript, and 0.6 to 1 for a wrong one.
_WRONG_RATIO = 0.6

# A median of fewer recordings says little.
_MIN_RECORDINGS = 10
# Enough to tell the median of the second step to within a few percent.
_REFERENCE_RECORDINGS = 100
# One short word, such as "no" or a letter's name, often fits badly though it is right. So a recording is judged
# only if its transcript has this many phones, or if it has this much speech.
_MIN_PHONES = 5
_MIN_SPEECH_SECONDS = 1.2
# Noises and unknown words fit badly and alike in both directions, so a transcript with more of them is not judged.
_MAX_NOISE_SHARE = 1 / 3
# Mixtures that are sharper than single Gaussians, and still train in about a second.
_MIXTURE_SETTINGS = {"model.alignment_components": 8, "mixture.frames_per_gaussian": 50.0}


@dataclass(frozen=True)
class _Fit:
    """A recording's deficit, and the number of its frames that hold speech by its transcript or by their sound."""

    deficit: float
    speech_frames: float

    @property
    def frame_deficit(self) -> float:
        return self.deficit / max(self.speech_frames, 1.0)


class _ReversedFrames(FeatureTransform):
    """Each utterance's frames from last to first. The frames themselves, deltas included, stay as they are."""

    def __call__(self, shard: Shard) -> np.ndarray:
        return np.vstack([frames[::-1] for frames in shard.split(super().__call__(shard))])


def wrong_transcripts(run: Run, monophones: System) -> list[str]:
    """Return the ids of the utterances that do not say what their transcripts do, held-out ones included."""
    originals = [shard for shard in run.data.shards if shard.original]
    utterances = {utterance.id: utterance for shard in originals for utterance in shard.utterances}
    if len(utterances) < _MIN_RECORDINGS:
        return []

    fits = _fits(run, monophones.model, run.transform(monophones), utterances)
    if len(fits) < _MIN_RECORDINGS:
        return []
    limit = _SUSPECT_DEFICIT * median(fit.frame_deficit for fit in fits.values())
    trusted = [name for name, fit in fits.items() if fit.frame_deficit <= limit]
    suspects = [
        name
        for name, fit in fits.items()
        if fit.frame_deficit > limit and _can_be_judged(run, utterances[name], fit)
    ]
    if not suspects:
        return []

    mixtures = _train_mixtures(run, monophones.model, trusted)
    reference = list(fits)[:: max(1, len(fits) // _REFERENCE_RECORDINGS)]
    forwards = _fits(run, mixtures, FeatureTransform(), [*reference, *suspects])
    limit = _OUTLYING_DEFICIT * median(
        forwards[name].frame_deficit for name in reference if name in forwards
    )
    outliers = [
        name for name in suspects if name in forwards and forwards[name].frame_deficit > limit
    ]
    if not outliers:
        return []

    backwards = _fits(run, mixtures, _ReversedFrames(), outliers)
    return [
        name
        for name, fit in backwards.items()
        if forwards[name].deficit > _WRONG_RATIO * fit.deficit
    ]


def _can_be_judged(run: Run, utterance: Utterance, fit: _Fit) -> bool:
    pronunciations = [next(iter(run.words[word])) for word in utterance.words or ()]
    phone_counts = [sum(phone >= FIRST_SPEECH for phone in phones) for phones in pronunciations]
    if not phone_counts or phone_counts.count(0) > _MAX_NOISE_SHARE * len(phone_counts):
        return False

    speech_seconds = fit.speech_frames / run.data.front_end.analyzer.frame_rate
    return sum(phone_counts) >= _MIN_PHONES or speech_seconds >= _MIN_SPEECH_SECONDS


def _train_mixtures(run: Run, monophones: AcousticModel, trusted: list[str]) -> AcousticModel:
    expectation = replace(run.expectation, settings=run.settings.updated(_MIXTURE_SETTINGS))
    choose = partial(_indices_of, ids=frozenset(trusted[:: run.flat_stride]))
    return alignment_monophones(expectation, monophones, FeatureTransform(), choose)


def _indices_of(shard: Shard, ids: Collection[str]) -> np.ndarray:
    """Choose those utterances as they were recorded, and none of their altered copies."""
    indices = [
        index
        for index, utterance in enumerate(shard.utterances)
        if shard.original and utterance.id in ids
    ]
    return np.array(indices, np.int64)


def _fits(
    run: Run, model: AcousticModel, transform: FeatureTransform, ids: Collection[str]
) -> dict[str, _Fit]:
    """Align those utterances. One that no path fits is left out here, and training reports it."""
    rows = {name: row for row, name in enumerate(dict.fromkeys(ids))}
    collect = partial(_collect_fits, rows=rows)
    choose = partial(_indices_of, ids=rows)
    table = run.expectation(model, [collect], transform, held_out=True, choose=choose).sums["fits"]
    return {name: _Fit(*table[row]) for name, row in rows.items() if np.isfinite(table[row, 0])}


def _collect_fits(aligned: Aligned, rows: Mapping[str, int]) -> Sums:
    """A collector of `fits`, which has the fields of a `_Fit` in each utterance's row."""
    shard = aligned.shard
    model = aligned.model
    spectrum = model.streams[0]
    silence_states = np.flatnonzero(spectrum.tree.phones_of_leaves == SILENCE)
    # In a monophone model every stream numbers its states alike.
    scorer = GaussianScorer(
        model.streams, model.bank, silence_states[:, None] + model.first_densities
    )

    occupancies = aligned.speech_occupancies()
    speech_posteriors = shard.split(
        np.bincount(occupancies["frame"], occupancies["weight"], len(aligned.features))
    )
    features = shard.split(aligned.features)

    indices = _indices_of(shard, rows)
    fits = []
    for index, log_likelihood in zip(indices, aligned.posteriors.log_likelihoods, strict=True):
        scores = scorer(features[index])
        best = scores[:, -1]
        sounds_like_speech = best > scores[:, :-1].max(axis=1)
        speech_frames = np.maximum(speech_posteriors[index], sounds_like_speech).sum()
        fits.append((best.sum(dtype=np.float64) - log_likelihood, speech_frames))

    shard_rows = np.array([rows[shard.utterances[index].id] for index in indices])
    return {"fits": Rows(shard_rows, np.array(fits), len(rows))}
