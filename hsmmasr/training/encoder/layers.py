"""Choosing an encoder's layers by how well a linear classifier on them tells phones apart.

Only the middle of each phone is scored. Lower layers place a phone's edges better and would win on
all frames, yet they recognize worse.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...features.analysis import analyzer_for
from ...lexicon.phones import FIRST_SPEECH
from ...runtime.parallel import Workers, local_threads, ordered_map
from ...runtime.progress import log
from ..data.shards import Shard
from .discriminant import FrameClasses, classify_frames, gather_class_sums, labelled_blocks
from .outputs import EncoderCache, ShardUtterance, utterances_in

# The choice is made on about this much speech, for which every candidate layer is saved.
_SAMPLE_SECONDS = 480
# One in so many of the sample's utterances tests the classifier, and the others train it.
_TEST_STRIDE = 4
# No more layers than this are put side by side.
_MAX_LAYERS = 3
# A deep encoder's neighbouring layers hardly differ, so the candidates are spaced as if it had
# about this many.
_MAX_DISTINCT_DEPTHS = 12

LayerSet = tuple[int, ...]


def choose_layers(
    cache: EncoderCache, shards: Sequence[Shard], classes: FrameClasses, states: int, jobs: Workers
) -> LayerSet:
    """Return the best layer, and further ones as long as each lowers the errors.

    A frame's class must be phone · `states` + state.
    """
    # The lowest third of the layers are little more than a spectrum.
    depth = cache.encoder.depth
    candidates = range(depth, depth // 3, -max(depth // _MAX_DISTINCT_DEPTHS, 1))
    sample = _sample_utterances(cache, shards, classes)
    cache.encode(sample, list(candidates), "Encoding a sample", jobs)

    probe = _LinearProbe(cache, sample, classes, states, local_threads(jobs))
    best = probe.best_of([(layer,) for layer in candidates])
    for size in range(1, _MAX_LAYERS):
        options = [best]
        for layer in candidates:
            # The neighbour of a layer that is in use would add little.
            if all(abs(layer - in_use) > 1 for in_use in best):
                options.append(tuple(sorted((*best, layer))))

        best = probe.best_of(options)
        if len(best) == size:
            break

    log.info("Using these of the encoder's %d layers: %s", depth, " ".join(map(str, best)))
    return best


def _sample_utterances(
    cache: EncoderCache, shards: Sequence[Shard], classes: FrameClasses
) -> list[ShardUtterance]:
    """Return evenly spaced utterances that were aligned, and are not augmented."""
    originals = utterances_in([shard for shard in shards if shard.is_original])
    aligned = [
        utterance
        for utterance in originals
        if classes[utterance.shard.folder][utterance.index].max() >= 0
    ]

    frames = sum(utterance.shard.frames[utterance.index] for utterance in aligned)
    seconds = frames / analyzer_for(cache.features).frame_rate
    return aligned[:: max(1, round(seconds / _SAMPLE_SECONDS))]


class _LinearProbe:
    """Measures sets of layers by the phone errors of a classifier on utterances it has not seen."""

    def __init__(
        self,
        cache: EncoderCache,
        sample: Sequence[ShardUtterance],
        classes: FrameClasses,
        states: int,
        threads: int,
    ) -> None:
        self._cache = cache
        self._classes = classes
        self._states = states
        self._threads = threads
        self._error_rates: dict[LayerSet, float] = {}

        self._test_set = sample[::_TEST_STRIDE]
        others = [utterance for number, utterance in enumerate(sample) if number % _TEST_STRIDE]
        self._training_set = others or sample
        self._class_count = 1 + max(
            int(classes[utterance.shard.folder][utterance.index].max()) for utterance in sample
        )

    def best_of(self, options: Sequence[LayerSet]) -> LayerSet:
        """Return the first of the sets of layers with the fewest errors."""
        rates = self._error_rates
        untried = [layers for layers in options if layers not in rates]
        results = ordered_map(self._error_rate, untried, self._threads)
        rates.update(zip(untried, results, strict=True))

        listing = ", ".join(f"{layers} {rates[layers]:.1f}%" for layers in options)
        log.debug("phone errors by layers: %s", listing)
        return min(options, key=lambda layers: rates[layers])

    def _error_rate(self, layers: LayerSet) -> float:
        """Return the percentage of the test frames in the middles of phones that get another."""
        sums = gather_class_sums(
            self._cache, self._training_set, layers, self._classes, self._class_count
        )
        frames, labels = self._read_test_set(layers)

        phones, states = np.divmod(labels, self._states)
        scored = (states == self._states // 2) & (phones >= FIRST_SPEECH)
        predicted_phones = classify_frames(sums, frames[scored]) // self._states
        errors = np.count_nonzero(predicted_phones != phones[scored])
        return 100 * float(errors / max(len(predicted_phones), 1))

    def _read_test_set(self, layers: LayerSet) -> tuple[np.ndarray, np.ndarray]:
        blocks = labelled_blocks(self._cache, self._test_set, layers, self._classes)
        frames, labels = zip(*blocks, strict=True)
        return np.concatenate(frames), np.concatenate(labels)
