"""Choosing an encoder's layers by how well they tell the states of phones apart in speech that is held out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...features.pipeline import analyzer_for
from ...runtime.parallel import Workers, local_threads, ordered_map
from ...runtime.progress import log
from ..data.shards import Shard
from .discriminant import Labels, class_sums, classified, labelled_blocks
from .outputs import EncoderOutputs, places_of

_SAMPLE_SECONDS = 480
_HELD_OUT_EVERY = 4


def choose_layers(outputs: EncoderOutputs, shards: Sequence[Shard], labels: Labels, jobs: Workers) -> tuple[int, ...]:
    """The best layer, and a second if that lowers the errors."""
    places = [each for each in places_of(shards) if each[0].speed == 1 and labels[each[0].folder][each[1]].max() >= 0]
    seconds = sum(shard.frames[index] for shard, index in places) / analyzer_for(outputs.features).frame_rate
    sample, depth = places[:: max(1, round(seconds / _SAMPLE_SECONDS))], outputs.encoder.depth
    # The lowest layers are little more than a spectrum, and a deep encoder's neighbours hardly differ.
    candidates = range(depth, depth // 3, -max(depth // 12, 1))
    outputs.compute(sample, list(candidates), "Encoding a sample", jobs)
    held_out = sample[::_HELD_OUT_EVERY]
    fitted = [each for number, each in enumerate(sample) if number % _HELD_OUT_EVERY] or sample
    classes = 1 + max(int(labels[shard.folder][index].max()) for shard, index in sample)

    @cache
    def error_rate(layers: tuple[int, ...]) -> float:
        sums = class_sums(outputs, fitted, layers, labels, classes)
        frames, truth = map(np.concatenate, zip(*labelled_blocks(outputs, held_out, layers, labels), strict=True))
        return 100 * float(np.mean(classified(sums, frames) != truth))

    def best_of(choices: list[tuple[int, ...]]) -> tuple[int, ...]:
        rates = dict(zip(choices, ordered_map(error_rate, choices, local_threads(jobs)), strict=True))
        log.debug("frame errors by layers: %s", ", ".join(f"{each} {rate:.1f}%" for each, rate in rates.items()))
        return min(rates, key=rates.__getitem__)

    best = best_of([(layer,) for layer in candidates])
    best = best_of([best, *(tuple(sorted((*best, layer))) for layer in candidates if layer not in best)])
    log.info("Using layer%s %s of the encoder's %d", "s" * (len(best) > 1), " and ".join(map(str, best)), depth)
    return best
