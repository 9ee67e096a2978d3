"""What the English recipes do with utterances: read their audio, normalize and recognize them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from hsmmasr import Failure, Recognizer, Utterance
from hsmmasr.formats.audio.files import read_audio

Outcome = TypeVar("Outcome")

# The sample rate of the English models, of Whisper and of PocketSphinx.
RATE = 16000

# Letters and digits, with apostrophes only inside.
_WORD = re.compile(r"[^\W_]+(?:'[^\W_]+)*")

# Loudness is measured in blocks of 50 ms.
_BLOCK_SAMPLES = RATE // 20
# It is averaged over this many blocks.
_SMOOTHING_BLOCKS = 3
# This quantile of the levels is taken for the noise floor.
_FLOOR_QUANTILE = 0.1
# Speech is no further than this below the loudest level.
_SPEECH_RANGE_DB = 32
# It also lies this far above the floor, or a quarter of the way up to the peak if that is less.
_ABOVE_FLOOR_DB = 6
# This much silence is kept on each side of the speech.
_MARGIN_SECONDS = 0.35


def plain_words(text: str) -> tuple[str, ...]:
    """Return a text's words in lower case, without punctuation other than inner apostrophes."""
    text = text.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    return tuple(_WORD.findall(text))


def transcript_of(utterance: Utterance) -> str:
    """Return an utterance's words as one string, which is empty if it has none."""
    return " ".join(utterance.words or ())


def even_sample(corpus: list[Utterance], max_count: int | None) -> list[Utterance]:
    """Return at most `max_count` evenly spread utterances, or all if there is no limit."""
    if not max_count:
        return corpus
    return corpus[:: math.ceil(len(corpus) / max_count)]


def read_samples(utterance: Utterance) -> np.ndarray:
    """Return an utterance's samples at RATE."""
    audio = read_audio(utterance.path, utterance.start, utterance.end, max_rate=RATE)
    return audio.resampled(RATE).samples


def read_sound(path: Path) -> np.ndarray:
    """Return a whole file's samples at RATE."""
    return read_samples(Utterance(path.stem, path))


def without_clipping(samples: np.ndarray) -> np.ndarray:
    """Return the samples, scaled down if any lies outside the range from -1 to 1."""
    return samples / max(np.abs(samples).max(), 1)


def spoken_span(samples: np.ndarray) -> tuple[float, float]:
    """Return the start and the end of a recording's speech in seconds, with a margin.

    Common Voice's clips are a third silence, which costs as much to train on as speech does, and
    teaches little.
    """
    block_count = len(samples) // _BLOCK_SAMPLES
    blocks = samples[: block_count * _BLOCK_SAMPLES].reshape(-1, _BLOCK_SAMPLES)
    levels = 10 * np.log10(blocks.var(axis=1) + 1e-9)
    levels = np.convolve(levels, np.full(_SMOOTHING_BLOCKS, 1 / _SMOOTHING_BLOCKS), "valid")

    peak = levels.max()
    floor = np.quantile(levels, _FLOOR_QUANTILE)
    above_floor = min(_ABOVE_FLOOR_DB, (peak - floor) / 4)
    threshold = max(peak - _SPEECH_RANGE_DB, floor + above_floor)
    loud_blocks = np.flatnonzero(levels >= threshold)

    start = loud_blocks[0] * _BLOCK_SAMPLES / RATE - _MARGIN_SECONDS
    end = (loud_blocks[-1] + _SMOOTHING_BLOCKS) * _BLOCK_SAMPLES / RATE + _MARGIN_SECONDS
    start = max(start, 0)
    end = min(end, len(samples) / RATE)
    # The end is rounded down, so that it stays within the recording.
    return round(start, 2), int(100 * end) / 100


def require_success(outcomes: Iterable[Outcome | Failure]) -> list[Outcome]:
    """Return the results or alignments of a corpus, or exit at the first failure among them."""
    successes = []
    for outcome in outcomes:
        if isinstance(outcome, Failure):
            raise SystemExit(outcome.message)
        successes.append(outcome)
    return successes


def recognize_texts(recognizer: Recognizer, corpus: Sequence[Utterance]) -> dict[str, str]:
    """Recognize a corpus on one thread, and return each hypothesis by its utterance's id."""
    results = require_success(recognizer.recognize_all(corpus, jobs=1))
    return {result.id: result.text for result in results}
