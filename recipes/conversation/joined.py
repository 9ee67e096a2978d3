"""Conversations that are joined from single sentences, so that their turns are known.

Such speakers never overlap, and each has a recording channel of their own. These conversations are
thus easier than real ones. None of their voices trained the projection.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from hsmmasr import Diarization, Segment, Utterance
from hsmmasr.features.augmentation import active_level, trim_silence
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.audio.files import read_duration
from hsmmasr.formats.transcripts.rttm import format_rttm
from recipes.english.sources import Sources
from recipes.english.utterances import RATE, read_samples, without_clipping
from recipes.languages import corpora

# The sentences of each voice, and the voices of a conversation.
Voice = list[Utterance]
Cast = list[Voice]

CONVERSATIONS = 10
_SECONDS = 120
_PAUSE_SECONDS = (0.1, 0.8)
# After a sentence, the same voice goes on with this probability.
_SAME_VOICE_PROBABILITY = 0.3
_SPEECH_LEVEL = 0.05
_NOISE_LEVEL = 2e-4
# A third voice of the Czech game has at least so many lines in its level.
_MIN_LINES = 6
# The Quechua clips of 30 seconds are cut into pieces of about this length.
_PIECE_SECONDS = 4


def czech_casts(root: Path, split: str) -> list[Cast]:
    """Return the game's two main voices with a third. Its levels go to dev and test in turn."""
    first_level = 1 if split == "dev" else 0
    scripts = corpora.czech_scripts(root)[first_level::2]
    lines = [corpora.read_czech_level(script) for script in scripts]
    main_voices = [
        [line for level in lines for line in level if line.speaker == name]
        for name in corpora.MAIN_CZECH_VOICES
    ]

    # A font stands for another character in each level.
    other_voices = []
    for level in lines:
        others = (line for line in level if line.speaker not in corpora.MAIN_CZECH_VOICES)
        other_voices += [voice for voice in _by_speaker(others) if len(voice) >= _MIN_LINES]
    other_voices.sort(key=len, reverse=True)
    return [[*main_voices, voice] for voice in other_voices[:CONVERSATIONS]]


def quechua_casts(repository: Path, split: str) -> list[Cast]:
    """Return three voices at a time: for dev those of the training split, and for test others."""
    splits = corpora.quechua(repository)
    clips = splits["train"] if split == "dev" else splits["dev"] + splits["test"]

    voices = []
    for speaker_clips in _by_speaker(clips):
        voices.append([piece for clip in speaker_clips[:2] for piece in _pieces_of(clip)])
    return _draw_casts(voices, [3] * CONVERSATIONS)


def english_casts(sources: Sources, split: str) -> list[Cast]:
    """Return one to five of Common Voice's held-out speakers at a time."""
    voices = [voice for voice in _by_speaker(sources.common_voice_split(split)) if len(voice) > 2]
    return _draw_casts(voices, [1 + number % 5 for number in range(CONVERSATIONS)])


def write_conversations(casts: Sequence[Cast], folder: Path, seconds: float = _SECONDS) -> None:
    """Write a FLAC file and an RTTM file for each cast. No sentence is used twice in one."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, cast in enumerate(casts):
        name = f"conversation-{number}"
        samples, turns = _join(cast, seconds, np.random.default_rng(number))
        soundfile.write(folder / f"{name}.flac", without_clipping(samples), RATE)
        write_text(folder / f"{name}.rttm", format_rttm(Diarization(name, tuple(turns))))


def _join(
    cast: Cast, seconds: float, random: np.random.Generator
) -> tuple[np.ndarray, list[Segment]]:
    unused = [[voice[index] for index in random.permutation(len(voice))] for voice in cast]
    parts = []
    turns: list[Segment] = []
    time = 0.0
    speaker = 0
    while time < seconds and any(unused):
        others = [number for number, voice in enumerate(unused) if voice and number != speaker]
        if others and (not unused[speaker] or random.random() > _SAME_VOICE_PROBABILITY):
            speaker = random.choice(others)

        pause = np.zeros(round(RATE * random.uniform(*_PAUSE_SECONDS)), np.float32)
        sentence = trim_silence(read_samples(unused[speaker].pop()), RATE)
        parts += [pause, sentence * _SPEECH_LEVEL / active_level(sentence, RATE)]

        start = time + len(pause) / RATE
        time = start + len(sentence) / RATE
        turns.append(Segment(f"voice-{speaker + 1}", start, time))

    samples = np.concatenate(parts)
    return samples + _NOISE_LEVEL * random.standard_normal(len(samples), np.float32), turns


def _by_speaker(utterances: Iterable[Utterance]) -> list[Voice]:
    voices = defaultdict(list)
    for utterance in utterances:
        voices[utterance.speaker].append(utterance)
    return list(voices.values())


def _pieces_of(clip: Utterance) -> list[Utterance]:
    starts = np.arange(0, read_duration(clip.path) - _PIECE_SECONDS, _PIECE_SECONDS).tolist()
    return [replace(clip, start=start, end=start + _PIECE_SECONDS) for start in starts]


def _draw_casts(voices: Sequence[Voice], sizes: Sequence[int]) -> list[Cast]:
    random = np.random.default_rng(0)
    voices = [voice for voice in voices if voice]
    return [[voices[index] for index in random.permutation(len(voices))[:size]] for size in sizes]
