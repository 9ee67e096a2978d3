"""Choosing an encoder's layers by how well they tell phones apart in speech that is held out.

Only the middle of a phone is judged. Lower layers place its edges better and would win on all frames, yet they
recognize worse.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...features.analysis import analyzer_for
from ...lexicon.phones import FIRST_SPEECH
from ...runtime.parallel import Workers, local_threads, ordered_map
from ...runtime.progress import log
from ..data.shards import Shard
from .discriminant import Labels, class_sums, classified, labelled_blocks
from .outputs import EncoderOutputs, places_of

_SAMPLE_SECONDS = 480
_HELD_OUT_EVERY = 4
_MAX_LAYERS = 3


def choose_layers(
    outputs: EncoderOutputs, shards: Sequence[Shard], labels: Labels, states: int, jobs: Workers
) -> tuple[int, ...]:
    """The best layer, and more while they lower the errors. A label is phone · `states` + state."""
    places = [
        each
        for each in places_of(shards)
        if each[0].original and labels[each[0].folder][each[1]].max() >= 0
    ]
    seconds = (
        sum(shard.frames[index] for shard, index in places)
        / analyzer_for(outputs.features).frame_rate
    )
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
        frames, truth = map(
            np.concatenate, zip(*labelled_blocks(outputs, held_out, layers, labels), strict=True)
        )
        judged = (truth % states == states // 2) & (truth // states >= FIRST_SPEECH)
        wrong = classified(sums, frames[judged]) // states != truth[judged] // states
        return 100 * float(wrong.sum() / max(len(wrong), 1))

    def best_of(choices: list[tuple[int, ...]]) -> tuple[int, ...]:
        rates = dict(
            zip(choices, ordered_map(error_rate, choices, local_threads(jobs)), strict=True)
        )
        log.debug(
            "phone errors by layers: %s",
            ", ".join(f"{each} {rate:.1f}%" for each, rate in rates.items()),
        )
        return min(rates, key=rates.__getitem__)

    best = best_of([(layer,) for layer in candidates])
    for size in range(1, _MAX_LAYERS):
        # A neighbour of a chosen layer adds little.
        apart = [layer for layer in candidates if min(abs(layer - each) for each in best) > 1]
        best = best_of([best, *(tuple(sorted((*best, layer))) for layer in apart)])
        if len(best) == size:
            break
    log.info("Using these of the encoder's %d layers: %s", depth, " ".join(map(str, best)))
    return best
