"""Giving speakers the names of voices that the user has supplied, and numbers to the others."""

from __future__ import annotations

import itertools
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Workers
from ..runtime.progress import log
from ..types.utterance import Utterance
from .blocks import BLOCK_SECONDS
from .clustering import UNKNOWN
from .scan import Scanner
from .turns import speech_blocks, speech_frames
from .voices import VoiceStatistics

# A voice is learned from about this much of its speech. More would change little.
_MAX_SECONDS = 60
# A speaker gets a voice's name if the cosine between the two is at least this. In development
# data, nine in ten pairs of the same voice lay above it, and nearly all other pairs below.
_MIN_SIMILARITY = 0.78


@dataclass(frozen=True)
class NamedVoices:
    """The voices that the user has named.

    Attributes:
        names: Their names.
        statistics: The statistics of each one's speech.
        turns: The user's turns, each with one of the names as its speaker.
    """

    names: tuple[str, ...]
    statistics: VoiceStatistics
    turns: tuple[Utterance, ...]

    def known_speakers(
        self, recording: Utterance, blocks: np.ndarray
    ) -> tuple[list[str], np.ndarray]:
        """Find who speaks in those blocks of a recording that the user's own turns cover.

        Returns:
            The names of those speakers, and each block's index among them. That is `UNKNOWN` for a
            block that no turn covers, or in which several speak.
        """
        times = recording.start + (blocks + 0.5) * BLOCK_SECONDS
        path = os.path.realpath(recording.path)

        is_speaking = np.zeros((len(self.names), len(blocks)), bool)
        for turn in self.turns:
            if os.path.realpath(turn.path) == path and turn.channel in (None, recording.channel):
                is_inside = (times >= turn.start) & (times < (turn.end or np.inf))
                is_speaking[self.names.index(str(turn.speaker))] |= is_inside
        is_speaking &= is_speaking.sum(axis=0) == 1

        known = np.full(len(blocks), UNKNOWN)
        present = np.flatnonzero(is_speaking.any(axis=1))
        for number, voice in enumerate(present):
            known[is_speaking[voice]] = number
        return [self.names[voice] for voice in present], known


def learn_voices(turns: Sequence[Utterance], scanner: Scanner, jobs: Workers) -> NamedVoices:
    """Describe the voice of each speaker of these turns."""
    vectors_by_name: dict[str, list[np.ndarray]] = defaultdict(list)
    for turn in turns:
        vectors = vectors_by_name[str(turn.speaker)]
        if len(vectors) * BLOCK_SECONDS < _MAX_SECONDS:
            scan = scanner(turn, jobs, shows_progress=False)
            vectors.extend(scan.vectors[speech_blocks(speech_frames(scan.sounds))])

    sums = np.zeros((len(vectors_by_name), len(scanner.model.offset)))
    for row, (name, vectors) in zip(sums, vectors_by_name.items(), strict=True):
        row += np.sum(vectors, axis=0)
        if not vectors:
            log.warning("no speech was found in the turns of %s, so that name is not used", name)

    counts = np.array([len(vectors) for vectors in vectors_by_name.values()], float)
    return NamedVoices(tuple(vectors_by_name), VoiceStatistics(counts, sums), tuple(turns))


def matching_names(
    speakers: VoiceStatistics, voices: NamedVoices, known_names: Sequence[str]
) -> dict[int, str]:
    """Return the names of those speakers who match a voice, by the speakers' numbers.

    The first speakers have the `known_names` already. The likeliest of the other pairs is matched
    first, and no name is given twice.
    """
    similarities = speakers.similarities(voices.statistics)

    names = dict(enumerate(known_names))
    for pair in np.argsort(-similarities, axis=None).tolist():
        speaker, voice = divmod(pair, len(voices.names))
        is_free = speaker not in names and voices.names[voice] not in names.values()
        if is_free and similarities[speaker, voice] >= _MIN_SIMILARITY:
            names[speaker] = voices.names[voice]
    return names


def block_names(labels: np.ndarray, names: dict[int, str], reserved: Sequence[str]) -> list[str]:
    """Return the name of each block's speaker. Those without `names` are numbered as they appear.

    No number is given that would make one of the `reserved` names.
    """
    numbered = (f"speaker-{number}" for number in itertools.count(1))
    free_names = (name for name in numbered if name not in reserved)

    names = dict(names)
    for label in labels.tolist():
        if label not in names:
            names[label] = next(free_names)
    return [names[label] for label in labels.tolist()]
