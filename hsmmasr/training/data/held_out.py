"""Choosing the utterances to tune on when the user gives no development set.

In elicitation, a speaker says each prompt a few times. Such *takes* are one event for the language
model, and are held out together. Otherwise every held-out word would seem to be a known one.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from ...types.utterance import Utterance

# The share of the corpus's words to aim for.
_TARGET_SHARE = 0.1
# Speakers who make up no more than this share are too little to hold out by themselves.
_MIN_SHARE = 0.025
# Held-out speech joins only the last passes, so one of three speakers is the most to be spared.
_MAX_SHARE = 0.35
# A speaker with this share is held out alone or not at all.
_LARGE_SHARE = 0.15
# Of many speakers, at most one in this many is held out.
_MIN_SPEAKER_SPACING = 4
# A smaller corpus is trained on whole, and its model is not tuned.
_MIN_CORPUS_UTTERANCES = 20
# With fewer speakers than this, at most one is held out.
_MIN_SPEAKERS = 8
# That one speaker needs this many utterances.
_MIN_SPEAKER_UTTERANCES = 5
# Tuning gains little from more words, and its time grows with them.
_MAX_TUNING_WORDS = 2500
# A text that a speaker says more often than this is a command, and will be said again in use.
_MAX_TAKES = 8
# A corpus counts as elicited only if this many prompts have several takes. A few would be chance,
# or a small set of commands.
_MIN_REPEATED_PROMPTS = 50


def group_takes(corpus: Sequence[Utterance]) -> list[list[Utterance]]:
    """Return the takes of each prompt. Unless the corpus is elicited, each utterance is alone."""
    by_prompt = defaultdict(list)
    for utterance in corpus:
        by_prompt[utterance.speaker, utterance.words].append(utterance)

    if sum(1 < len(takes) <= _MAX_TAKES for takes in by_prompt.values()) < _MIN_REPEATED_PROMPTS:
        return [[utterance] for utterance in corpus]

    groups = []
    for takes in by_prompt.values():
        if len(takes) <= _MAX_TAKES:
            groups.append(takes)
        else:
            groups += [[utterance] for utterance in takes]
    return groups


def choose_held_out(corpus: Sequence[Utterance]) -> list[Utterance]:
    """Return about a tenth of the corpus, in whole speakers wherever some can be spared.

    A model makes next to no errors on more speech by its own speakers, so that any weights look
    good there, while its users will be new speakers.
    """
    if len(corpus) < _MIN_CORPUS_UTTERANCES:
        return []

    stride = round(1 / _TARGET_SHARE)
    prompts = group_takes(corpus)
    spaced_prompts = [utterance for takes in prompts[stride // 2 :: stride] for utterance in takes]
    if not any(utterance.speaker for utterance in corpus):
        return spaced_prompts

    # A prompt that names no speaker counts as a speaker of its own.
    by_speaker: dict[str, list[Utterance]] = defaultdict(list)
    for takes in prompts:
        by_speaker[takes[0].speaker or takes[0].id] += takes
    speakers = list(by_speaker.values())
    corpus_size = _size(corpus)

    def share_of(utterances: Sequence[Utterance]) -> float:
        return _size(utterances) / corpus_size

    # The first choice is every tenth speaker, passing over any who would be too much alone. If the
    # rest say little, more of them are taken.
    if len(speakers) >= _MIN_SPEAKERS:
        small_speakers = [speaker for speaker in speakers if share_of(speaker) < _LARGE_SHARE]
        for spacing in range(stride, _MIN_SPEAKER_SPACING - 1, -1):
            spaced_speakers = small_speakers[spacing // 2 :: spacing]
            held_out = [utterance for speaker in spaced_speakers for utterance in speaker]
            if _MIN_SHARE < share_of(held_out) < 2 * _TARGET_SHARE:
                return held_out

    # The second is the one speaker whose share is nearest to a tenth.
    def distance_from_target(speaker: list[Utterance]) -> float:
        return abs(math.log(share_of(speaker) / _TARGET_SHARE))

    held_out = min(speakers, key=distance_from_target)
    if len(held_out) >= _MIN_SPEAKER_UTTERANCES and _MIN_SHARE < share_of(held_out) <= _MAX_SHARE:
        return held_out

    # The last is every tenth prompt, whoever speaks it.
    return spaced_prompts


def _size(utterances: Sequence[Utterance]) -> int:
    """Return the number of words, which follows the length of speech. An empty text counts as 1."""
    return sum(len(utterance.words or ()) or 1 for utterance in utterances)


def tuning_sample(held_out: Sequence[Utterance]) -> list[Utterance]:
    """Return evenly spaced held-out utterances, with about as many words as tuning can use."""
    word_count = sum(len(utterance.words or ()) for utterance in held_out)
    stride = max(1, round(word_count / _MAX_TUNING_WORDS))
    return list(held_out[::stride])
