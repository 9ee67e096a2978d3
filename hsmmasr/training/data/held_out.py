"""Which utterances serve for tuning when no development set is given."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from ...formats.corpora.utterance import Utterance

_SHARE = 0.1
# Tuning gains little from more, and its time grows with it.
_MAX_WORDS = 2500
_MIN_UTTERANCES = 20
_MIN_SPEAKERS = 8


def choose_held_out(corpus: Sequence[Utterance]) -> list[Utterance]:
    """About a tenth, evenly spread: whole speakers where there are enough, since users will be new speakers."""
    if len(corpus) < _MIN_UTTERANCES:
        return []
    by_speaker = defaultdict(list)
    for utterance in corpus:
        by_speaker[utterance.speaker or utterance.id].append(utterance)
    groups = list(by_speaker.values())
    step = round(1 / _SHARE)
    chosen = [each for group in groups[step // 2 :: step] for each in group]
    if len(groups) < _MIN_SPEAKERS or not _SHARE / 4 < len(chosen) / len(corpus) < 2 * _SHARE:
        return list(corpus[step // 2 :: step])
    return chosen


def tuning_sample(held_out: Sequence[Utterance]) -> list[Utterance]:
    words = sum(len(each.words or ()) for each in held_out)
    return list(held_out[:: max(1, round(words / _MAX_WORDS))])
