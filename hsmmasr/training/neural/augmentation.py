"""Augmenting the network's training speech anew in each epoch.

The labels come from the original speech, which aligns better. Besides noise, rooms and other
speeds, an utterance may be cut into phrases, scraps and lone pauses. Each piece is then normalised
by itself, as a short recording will be in use.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...config.settings import AugmentationSettings
from ...features.analysis import read_utterance_audio
from ...features.augmentation import Augmenter
from ...features.front_end import FrontEnd
from ...features.transforms import apply_affine
from ...lexicon.phones import SILENCE
from ...types.audio import Audio
from ..data.shards import FeatureTransform, Shard

# A first frame and an end frame.
FrameSpan = tuple[int, int]
# Features of shape (frames, columns), and their tied states of shape (frames,).
LabelledFrames = tuple[np.ndarray, np.ndarray]

# A pause of this length parts two phrases.
_PHRASE_PAUSE_SECONDS = 0.06
# The chance that a phrase is cut further, into scraps of a few phones.
_SCRAP_CHANCE = 0.25
# A scrap is about this long.
_SCRAP_SECONDS = 0.7
# The range of how far a cut lies outside the phone at its edge. A negative one cuts into the phone.
_CUT_MARGIN_SECONDS = (-0.02, 0.06)
# A cut piece's first and last frames are repeated for this long, and labelled as silence.
_EDGE_SECONDS = 0.1
# A pause that is longer than this may become a piece by itself, with any breath in it.
_LONE_PAUSE_SECONDS = 0.3
# The chance that it does.
_LONE_PAUSE_CHANCE = 0.5

# Stretches of noise alone teach the network that noise is a pause. One follows an utterance with
# this chance, times that of adding noise at all.
_NOISE_STRETCH_CHANCE = 0.08
# The range of such a stretch's length.
_NOISE_STRETCH_SECONDS = (0.5, 3)
# The factor on its samples.
_NOISE_STRETCH_GAIN = 0.05

_INT16_MAX = 32767


@dataclass(frozen=True)
class OnTheFlyAugmentation:
    """Computes a shard's features from freshly augmented audio.

    Attributes:
        settings: How to augment.
        front_end: Computes the features.
        transform: The projection and the speakers' transforms that the network's inputs have.
        phones: (tied states,), the phone of each.
    """

    settings: AugmentationSettings
    front_end: FrontEnd
    transform: FeatureTransform
    phones: np.ndarray

    def __call__(
        self, shard: Shard, labels: np.ndarray, random: np.random.Generator
    ) -> LabelledFrames:
        """Return the features and the labels of the shard's aligned utterances, end to end.

        `labels` has the tied state of each of the shard's original frames, or −1.
        """
        augmenter = Augmenter(self.settings, self.front_end.analyzer.rate, random)
        recordings = self._load_recordings(shard)
        silence_label = self._commonest_silence_state(labels)
        original_features = shard.split(self.transform(shard))
        original_f0 = shard.split(shard.load("f0"))
        speaker_transforms = self.transform.speaker_transforms

        pieces = []
        for index, utterance_labels in enumerate(shard.split(labels)):
            if utterance_labels.min() < 0:
                continue
            if not augmenter.happens(self.settings.network):
                pieces.append((original_features[index], utterance_labels))
                continue

            augmented = self._augment_utterance(
                recordings[index],
                utterance_labels,
                original_f0[index],
                silence_label=silence_label,
                augmenter=augmenter,
                babble_voices=recordings,
            )
            for features, piece_labels in augmented:
                if speaker_transforms:
                    features = apply_affine(speaker_transforms[shard.speakers[index]], features)
                pieces.append((features, piece_labels))

        all_features = np.vstack([features for features, _ in pieces])
        all_labels = np.concatenate([piece_labels for _, piece_labels in pieces])
        return all_features, all_labels

    def _commonest_silence_state(self, labels: np.ndarray) -> int:
        """Return the label for the frames that augmentation adds."""
        counts = np.bincount(labels[labels >= 0], minlength=len(self.phones))
        return int(np.argmax(np.where(self.phones == SILENCE, counts, 0)))

    def _augment_utterance(
        self,
        recording: np.ndarray,
        labels: np.ndarray,
        f0: np.ndarray,
        *,
        silence_label: int,
        augmenter: Augmenter,
        babble_voices: Sequence[np.ndarray],
    ) -> Iterator[LabelledFrames]:
        """Yield an utterance whole or in pieces, and now and then a stretch of noise after it."""
        analyzer = self.front_end.analyzer
        speed = augmenter.speed()
        audio = Audio(recording / np.float32(_INT16_MAX + 1), round(analyzer.rate * speed))
        samples = augmenter(audio.resampled(analyzer.rate).samples, babble_voices)

        # Each new frame takes the label and the pitch of the nearest original one.
        frame_count = len(samples) // analyzer.shift + 1
        original_seconds = analyzer.centers(frame_count) * speed - analyzer.centers(1)
        nearest = np.rint(original_seconds * analyzer.frame_rate).astype(np.int64)
        labels = labels.take(nearest, mode="clip")
        f0 = speed * f0.take(nearest, mode="clip")

        if augmenter.happens(self.settings.cuts):
            spans = self._draw_cuts(labels, augmenter)
            edge = round(_EDGE_SECONDS * analyzer.frame_rate)
        else:
            spans = [(0, len(labels))]
            edge = 0

        for first, end in spans:
            piece = samples[first * analyzer.shift : (end - 1) * analyzer.shift + analyzer.window]
            if len(piece) < analyzer.window:
                continue
            features = self._compute_features(piece, f0[first:])
            if len(features):
                piece_labels = labels[first : first + len(features)]
                yield (
                    np.pad(features, ((edge, edge), (0, 0)), mode="edge"),
                    np.pad(piece_labels, edge, constant_values=silence_label),
                )

        if augmenter.happens(_NOISE_STRETCH_CHANCE * self.settings.noise):
            seconds = augmenter.random.uniform(*_NOISE_STRETCH_SECONDS)
            noise = _NOISE_STRETCH_GAIN * augmenter.noise(int(analyzer.rate * seconds))
            features = self._compute_features(noise, f0=np.zeros(1, np.float32))
            yield features, np.full(len(features), silence_label)

    def _compute_features(self, samples: np.ndarray, f0: np.ndarray) -> np.ndarray:
        """Return a piece's unadapted features. `f0` is used only if pitch comes from files.

        A piece with no detected speech gets no frames, since recognition would not search it.
        """
        analyzer = self.front_end.analyzer
        analysis = analyzer(Audio(samples, analyzer.rate))
        if self.front_end.settings.sidecars:
            analysis = analysis.with_f0(f0.take(np.arange(len(analysis.cepstra)), mode="clip"))

        front_end = replace(self.front_end, projection=self.transform.projection)
        features = front_end.features(analysis)
        return features if analysis.speech.count else features[:0]

    def _draw_cuts(self, labels: np.ndarray, augmenter: Augmenter) -> list[FrameSpan]:
        """Return the pieces to cut: each phrase, whole or in scraps, and some of the pauses."""
        frame_rate = self.front_end.analyzer.frame_rate
        phones = self.phones[labels]
        boundaries = np.flatnonzero(np.diff(phones, prepend=-1, append=-1))

        # Silence at the start counts as a pause, however short it is.
        pauses = []
        for first, end in itertools.pairwise(boundaries.tolist()):
            is_long = end - first >= _PHRASE_PAUSE_SECONDS * frame_rate
            if phones[first] == SILENCE and (is_long or first == 0):
                pauses.append((first, end))

        # The phrases are what lies between the pauses.
        phrase_starts = [0, *(end for _, end in pauses)]
        phrase_ends = [*(first for first, _ in pauses), len(labels)]
        spans = []
        for first, end in zip(phrase_starts, phrase_ends, strict=True):
            if end > first:
                spans += self._cut_phrase(first, end, boundaries, augmenter)

        for first, end in pauses:
            is_long = end - first > _LONE_PAUSE_SECONDS * frame_rate
            if is_long and augmenter.happens(_LONE_PAUSE_CHANCE):
                spans.append((first, end))
        return spans

    def _cut_phrase(
        self, first: int, end: int, boundaries: np.ndarray, augmenter: Augmenter
    ) -> list[FrameSpan]:
        """Return a phrase or its scraps, with random margins. `boundaries` are those of phones."""
        frame_rate = self.front_end.analyzer.frame_rate
        cuts = [first, end]
        if augmenter.happens(_SCRAP_CHANCE):
            # Cut at the first boundary after each scrap's length, but not too near the end.
            scrap_frames = _SCRAP_SECONDS * frame_rate
            inner = boundaries[(boundaries > first) & (boundaries < end - scrap_frames / 2)]
            scrap_numbers = (inner - first) // scrap_frames
            cuts = [first, *inner[np.diff(scrap_numbers, prepend=0) > 0], end]

        spans = []
        for start, stop in itertools.pairwise(cuts):
            margins = augmenter.random.uniform(*_CUT_MARGIN_SECONDS, size=2)
            before, after = np.rint(margins * frame_rate).astype(int)
            spans.append((max(start - before, 0), max(stop + after, 1)))
        return spans

    def _load_recordings(self, shard: Shard) -> list[np.ndarray]:
        """Return each utterance as 16-bit samples at full scale.

        They are kept with the shard, since decoding the audio costs more than an epoch.
        """
        if not shard.has_array("samples"):
            rate = self.front_end.analyzer.rate
            recordings = []
            for utterance in shard.utterances:
                samples = read_utterance_audio(utterance, rate, shard.speed).resampled(rate).samples
                gain = _INT16_MAX / (np.abs(samples).max() + 1e-9)
                recordings.append(np.rint(samples * gain).astype(np.int16))

            shard.save("sample_ends", np.cumsum([len(recording) for recording in recordings]))
            shard.save("samples", np.concatenate(recordings))
        return np.split(shard.load("samples"), shard.load("sample_ends")[:-1])
