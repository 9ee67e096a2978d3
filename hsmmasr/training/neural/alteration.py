"""Altering the training speech anew for each epoch. The labels come from the original, which aligns better."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...config.settings import AugmentationSettings
from ...features.analysis import read_utterance_audio
from ...features.augmentation import Augmenter
from ...features.front_end import FrontEnd
from ...features.transforms import apply_affine
from ...lexicon.phones import SILENCE
from ...types.audio import Audio
from ..data.feature_transform import FeatureTransform
from ..data.shards import Shard

Span = tuple[int, int]
# In seconds: the pause that parts two phrases, a scrap of a phrase, how far a cut strays, and the edge frame's repeats.
_PAUSE, _SCRAP, _STRAY, _EDGE = 0.06, 0.7, (-0.02, 0.06), 0.1
_SCRAP_CHANCE, _INTERLUDE_CHANCE = 0.25, 0.08


@dataclass(frozen=True)
class Alteration:
    """`phones` has the phone of each tied state."""

    settings: AugmentationSettings
    front_end: FrontEnd
    transform: FeatureTransform
    phones: np.ndarray

    def __call__(
        self, shard: Shard, labels: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Features and labels of the utterances that have labels, end to end."""
        augmenter = Augmenter(self.settings, self.front_end.analyzer.rate, random)
        recordings, pieces = self._recordings(shard), []
        rest = int(
            np.argmax(
                np.bincount(labels + 1, minlength=len(self.phones) + 1)[1:]
                * (self.phones == SILENCE)
            )
        )
        originals = zip(
            shard.split(self.transform(shard)),
            shard.split(labels),
            shard.split(shard.load("f0")),
            strict=True,
        )
        for recording, speaker, (features, own, f0) in zip(
            recordings, shard.speakers, originals, strict=True
        ):
            if own.min() < 0:
                continue
            if not augmenter.happens(self.settings.network):
                pieces.append((features, own))
                continue
            for features, moved in self._altered(recording, own, f0, rest, augmenter, recordings):
                transforms = self.transform.transforms
                pieces.append(
                    (apply_affine(transforms[speaker], features) if transforms else features, moved)
                )
        return np.vstack([each for each, _ in pieces]), np.concatenate([each for _, each in pieces])

    def _altered(
        self, recording: np.ndarray, labels: np.ndarray, f0: np.ndarray, rest: int, augmenter: Augmenter,
        voices: list[np.ndarray],
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:  # fmt: skip
        analyzer, speed = self.front_end.analyzer, augmenter.speed()
        audio = Audio(recording / np.float32(32768), round(analyzer.rate * speed)).resampled(
            analyzer.rate
        )
        samples = augmenter(audio.samples, voices)
        nearest = np.rint(
            (analyzer.centers(len(samples) // analyzer.shift + 1) * speed - analyzer.centers(1))
            * analyzer.frame_rate
        )
        labels, f0 = (each.take(nearest.astype(np.int64), mode="clip") for each in (labels, f0))
        cut = augmenter.happens(self.settings.cuts)
        edge = round(_EDGE * analyzer.frame_rate) * cut
        for first, end in self._cuts(labels, augmenter) if cut else [(0, len(labels))]:
            piece = samples[first * analyzer.shift : (end - 1) * analyzer.shift + analyzer.window]
            if len(piece) >= analyzer.window and len(
                features := self._features(piece, speed * f0[first:])
            ):
                own = labels[first : first + len(features)]
                yield (
                    np.pad(features, ((edge, edge), (0, 0)), "edge"),
                    np.pad(own, edge, constant_values=rest),
                )
        if augmenter.happens(_INTERLUDE_CHANCE * self.settings.noise):
            noise = 0.05 * augmenter.noise(int(analyzer.rate * augmenter.random.uniform(0.5, 3)))
            features = self._features(noise, np.zeros(1, np.float32))
            yield features, np.full(len(features), rest)

    def _features(self, samples: np.ndarray, f0: np.ndarray) -> np.ndarray:
        """None where no speech is found: recognition does not search those."""
        analysis = self.front_end.analyzer(Audio(samples, self.front_end.analyzer.rate))
        if self.front_end.settings.sidecars:
            analysis = analysis.with_f0(f0.take(np.arange(len(analysis.cepstra)), mode="clip"))
        features = replace(self.front_end, projection=self.transform.projection).features(analysis)
        return features if analysis.speech.count else features[:0]

    def _cuts(self, labels: np.ndarray, augmenter: Augmenter) -> Iterator[Span]:
        """Each phrase alone or in scraps of a few phones, and some of the pauses, with their breaths."""
        rate, phones = self.front_end.analyzer.frame_rate, self.phones[labels]
        starts = np.flatnonzero(np.diff(phones, prepend=-1, append=-1))
        pauses = [
            (a, b)
            for a, b in itertools.pairwise(starts)
            if phones[a] == SILENCE and (b - a >= _PAUSE * rate or not a)
        ]
        for first, end in np.reshape([0, *itertools.chain(*pauses), len(labels)], (-1, 2)):
            if end > first:
                inner = starts[(starts > first) & (starts < end - _SCRAP * rate / 2)]
                splits = inner[np.diff((inner - first) // (_SCRAP * rate), prepend=0) > 0]
                bounds = [first, *(splits if augmenter.happens(_SCRAP_CHANCE) else ()), end]
                for start, stop in itertools.pairwise(bounds):
                    before, after = np.rint(augmenter.random.uniform(*_STRAY, 2) * rate).astype(int)
                    yield max(start - before, 0), max(stop + after, 1)
        yield from (
            (int(first), int(end))
            for first, end in pauses
            if end - first > 0.3 * rate and augmenter.happens(0.5)
        )

    def _recordings(self, shard: Shard) -> list[np.ndarray]:
        """As 16-bit samples at full scale. They are kept with the shard, since decoding costs more than an epoch."""
        if not shard.holds("samples"):
            rate = self.front_end.analyzer.rate
            signals = [
                read_utterance_audio(each, rate, shard.speed).resampled(rate).samples
                for each in shard.utterances
            ]
            scaled = [
                np.rint(each * (32767 / (np.abs(each).max() + 1e-9))).astype(np.int16)
                for each in signals
            ]
            shard.save("sample_ends", np.cumsum([len(each) for each in signals]))
            shard.save("samples", np.concatenate(scaled))
        return np.split(shard.load("samples"), shard.load("sample_ends")[:-1])
