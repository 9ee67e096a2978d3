"""Which utterances serve for tuning when no development set is given."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from ...types.utterance import Utterance

_SHARE = 0.1
_MIN_SHARE = 0.025
# Held-out speech joins only the last passes, so one of three speakers is the most that can be spared.
_MAX_SHARE = 0.35
_MIN_TO_TUNE_ON = 5
# Tuning gains little from more, and its time grows with it.
_MAX_WORDS = 2500
_MIN_UTTERANCES = 20
_MIN_SPEAKERS = 8


def choose_held_out(corpus: Sequence[Utterance]) -> list[Utterance]:
    """Return about a tenth of the corpus, in whole speakers wherever some can be spared.

    A model makes next to no errors on more speech by its own speakers, so that any weights look good
    there, while its users will be new speakers.
    """
    if len(corpus) < _MIN_UTTERANCES:
        return []

    by_speaker = defaultdict(list)
    for utterance in corpus:
        by_speaker[utterance.speaker or utterance.id].append(utterance)
    speakers = list(by_speaker.values())

    step = round(1 / _SHARE)
    evenly_spread = [utterance for speaker in speakers[step // 2 :: step] for utterance in speaker]
    if (
        len(speakers) >= _MIN_SPEAKERS
        and _MIN_SHARE < len(evenly_spread) / len(corpus) < 2 * _SHARE
    ):
        return evenly_spread

    nearest_in_size = min(
        speakers, key=lambda speaker: abs(math.log(len(speaker) / len(corpus) / _SHARE))
    )
    if (
        _MIN_SHARE < len(nearest_in_size) / len(corpus) <= _MAX_SHARE
        and len(nearest_in_size) >= _MIN_TO_TUNE_ON
    ):
        return nearest_in_size
    return list(corpus[step // 2 :: step])


def tuning_sample(held_out: Sequence[Utterance]) -> list[Utterance]:
    words = sum(len(each.words or ()) for each in held_out)
    return list(held_out[:: max(1, round(words / _MAX_WORDS))])
