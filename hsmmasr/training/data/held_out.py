"""Choosing the utterances to tune on when the user gives no development set."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from ...types.utterance import Utterance

# The share of the corpus's utterances to aim for.
_TARGET_SHARE = 0.1
# Speakers who make up no more than this share are too little to hold out by themselves.
_MIN_SHARE = 0.025
# Held-out speech joins only the last passes, so one of three speakers is the most to be spared.
_MAX_SHARE = 0.35
# A smaller corpus is trained on whole, and its model is not tuned.
_MIN_CORPUS_UTTERANCES = 20
# With fewer speakers than this, at most one is held out.
_MIN_SPEAKERS = 8
# That one speaker needs this many utterances.
_MIN_SPEAKER_UTTERANCES = 5
# Tuning gains little from more words, and its time grows with them.
_MAX_TUNING_WORDS = 2500


def choose_held_out(corpus: Sequence[Utterance]) -> list[Utterance]:
    """Return about a tenth of the corpus, in whole speakers wherever some can be spared.

    A model makes next to no errors on more speech by its own speakers, so that any weights look
    good there, while its users will be new speakers.
    """
    if len(corpus) < _MIN_CORPUS_UTTERANCES:
        return []

    by_speaker = defaultdict(list)
    for utterance in corpus:
        by_speaker[utterance.speaker or utterance.id].append(utterance)
    speakers = list(by_speaker.values())
    stride = round(1 / _TARGET_SHARE)

    # The first choice is every tenth speaker.
    spaced_speakers = speakers[stride // 2 :: stride]
    held_out = [utterance for speaker in spaced_speakers for utterance in speaker]
    share = len(held_out) / len(corpus)
    if len(speakers) >= _MIN_SPEAKERS and _MIN_SHARE < share < 2 * _TARGET_SHARE:
        return held_out

    # The second is the one speaker whose share is nearest to a tenth.
    def distance_from_target(speaker: list[Utterance]) -> float:
        return abs(math.log(len(speaker) / len(corpus) / _TARGET_SHARE))

    held_out = min(speakers, key=distance_from_target)
    share = len(held_out) / len(corpus)
    if len(held_out) >= _MIN_SPEAKER_UTTERANCES and _MIN_SHARE < share <= _MAX_SHARE:
        return held_out

    # The last is every tenth utterance, whoever speaks it.
    return list(corpus[stride // 2 :: stride])


def tuning_sample(held_out: Sequence[Utterance]) -> list[Utterance]:
    """Return evenly spaced held-out utterances, with about as many words as tuning can use."""
    word_count = sum(len(utterance.words or ()) for utterance in held_out)
    stride = max(1, round(word_count / _MAX_TUNING_WORDS))
    return list(held_out[::stride])
