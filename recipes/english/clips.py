"""Short clips for testing grammars: digits, phrases, and sounds that a grammar should reject.

They are cut from held-out speech at model-labelled word boundaries, except the telephone prompts,
which are single digits already. One seeded generator makes every random choice, so the clips depend
on the order of the steps in `TrialMaker.make_trials`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr import Alignment, Utterance
from hsmmasr.features.augmentation import active_level
from hsmmasr.types.audio import Audio
from recipes.english.sources import TEST_NOISES, Sources
from recipes.english.utterances import (
    RATE,
    plain_words,
    read_samples,
    read_sound,
    transcript_of,
    without_clipping,
)

AlignedCorpus = list[tuple[Utterance, Alignment]]

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
# A grammar of digits cannot be expected to reject these words.
_DIGIT_HOMOPHONES = {*DIGITS, "oh", "o", "owe", "won", "to", "too", "for", "fore", "ate"}
_DIGIT_GRAMMAR = Path(__file__).parents[2] / "graphs" / "digits.gram"

# The first English model finds the boundaries, so that the clips are the same for every later one.
_ALIGNMENT_MODEL = "english-1"
# At most this many clips of each kind are drawn.
_CLIP_COUNT = 150
# Each phrase of the grammar of phrases has this many words.
_PHRASE_WORDS = 3
# A clip lasts at least this long, times the square root of its number of words.
_MIN_WORD_SECONDS = 0.25
# Words are cut with this much more on each side.
_WORD_MARGIN_SECONDS = 0.01
# Only pauses that are longer than this are used.
_MIN_PAUSE_SECONDS = 0.45
# They are cut with this much less on each side, so that nothing of a word remains.
_PAUSE_MARGIN_SECONDS = 0.06

# Each clip is heard in three conditions. In this one it has no margin, and a telephone's bandwidth.
_TIGHT = "8 kHz, tight"
_TELEPHONE_RATE = 8000
# In the other two it lies in noise, at these signal-to-noise ratios in decibels.
_SNR_DB = {"plain": 40, "10 dB": 10}
# The noise begins this long before the clip, and ends as long after it.
_NOISE_MARGIN_SECONDS = 0.3
_CONDITIONS = ("plain", _TIGHT, "10 dB")


@dataclass(frozen=True)
class Trial:
    """Clips of one kind in one condition, and the grammar to recognize them with.

    Attributes:
        grammar: A JSGF file.
        source: What the clips are, such as `pauses` or `digits, AN4`.
        condition: How they have been altered, such as `10 dB`.
        clips: The clips. Those without words lie outside the grammar, and should be rejected.
    """

    grammar: Path
    source: str
    condition: str
    clips: list[Utterance]


class TrialMaker:
    """Cuts the clips of the split `dev` or `test`, and writes them under a work folder."""

    def __init__(self, sources: Sources, split: str, folder: Path) -> None:
        self.sources = sources
        self.split = split
        self.folder = folder / f"clips-{split}"
        self.random = np.random.default_rng(0)
        self.noises = [read_sound(path) for path in sources.noise_paths(TEST_NOISES)]

    def make_trials(self) -> list[Trial]:
        """Write the clips and the grammar of phrases, and return the trials of both grammars."""
        self.folder.mkdir(parents=True, exist_ok=True)
        speech = _align(list(chain.from_iterable(self.sources.held_out(self.split).values())))

        # Half of a sample of phrases make up a grammar, which should reject the other half.
        phrases = self._sample(_phrase_spans(speech, [_PHRASE_WORDS]), 2 * _CLIP_COUNT)
        listed_phrases = phrases[::2]
        listed_words = {phrase.words for phrase in listed_phrases}
        unlisted_phrases = [phrase for phrase in phrases if phrase.words not in listed_words]
        phrase_grammar = self.folder / "phrases.gram"
        _write_grammar(phrase_grammar, listed_phrases)

        # The grammar of digits should reject pauses, and other phrases of up to three words.
        short_phrases = _phrase_spans(speech, [1, 2, 3])
        non_digits = self._sample([span for span in short_phrases if not _sounds_like_digits(span)])
        pauses = self._sample(_pause_spans(speech))

        trials = []
        for source, digits in self._digit_spans().items():
            trials += self._in_each_condition(_DIGIT_GRAMMAR, source, digits)
        trials += self._in_each_condition(_DIGIT_GRAMMAR, "other phrases", _wordless(non_digits))
        trials += self._in_each_condition(_DIGIT_GRAMMAR, "pauses", _wordless(pauses))
        trials += self._in_each_condition(phrase_grammar, "phrases", listed_phrases)
        trials += self._in_each_condition(
            phrase_grammar, "other phrases", _wordless(unlisted_phrases)
        )
        return trials

    def _digit_spans(self) -> dict[str, list[Utterance]]:
        """Return spans that hold a single digit each, by source."""
        # The learners have no dev split, so their test speakers go to dev and to test in turn.
        learners = self.sources.learners("test")
        all_speakers = sorted({str(utterance.speaker) for utterance in learners})
        speakers = all_speakers[1::2] if self.split == "test" else all_speakers[::2]
        corpora = {
            "AN4": getattr(self.sources.an4_task, self.split),
            "learners": [utterance for utterance in learners if utterance.speaker in speakers],
        }

        spans = {}
        for source, corpus in corpora.items():
            numbers = [utterance for utterance in corpus if _has_several_digits(utterance)]
            words = _phrase_spans(_align(numbers), [1])
            digits = [word for word in words if word.words and word.words[0] in DIGITS]
            spans[f"digits, {source}"] = self._sample(digits)

        if self.split == "test":
            spans["digits, prompts"] = [
                Utterance(word, self.sources.root / "prompts" / f"{number}.wav", (word,))
                for number, word in enumerate(DIGITS)
            ]
        return spans

    def _sample(self, spans: list[Utterance], count: int = _CLIP_COUNT) -> list[Utterance]:
        """Draw up to `count` of the spans, without replacement."""
        return [spans[index] for index in self.random.permutation(len(spans))[:count]]

    def _in_each_condition(self, grammar: Path, source: str, spans: list[Utterance]) -> list[Trial]:
        """Write the spans as clips once for each condition, and return those trials."""
        trials = []
        for condition in _CONDITIONS:
            prefix = f"{grammar.stem}-{source}-{condition}".replace(" ", "").replace(",", "")
            clips = [
                self._write_clip(span, condition, f"{prefix}-{number}")
                for number, span in enumerate(spans)
            ]
            trials.append(Trial(grammar=grammar, source=source, condition=condition, clips=clips))
        return trials

    def _write_clip(self, span: Utterance, condition: str, name: str) -> Utterance:
        samples = read_samples(span)
        if condition == _TIGHT:
            audio = Audio(samples, RATE).resampled(_TELEPHONE_RATE)
        else:
            audio = Audio(self._in_noise(samples, _SNR_DB[condition]), RATE)

        path = self.folder / f"{name}.wav"
        soundfile.write(path, without_clipping(audio.samples), audio.rate)
        return Utterance(name, path, span.words)

    def _in_noise(self, samples: np.ndarray, snr_db: float) -> np.ndarray:
        """Pad a clip and add noise to it: pink noise for test, and one of the others for dev."""
        level = active_level(samples, RATE)
        padded = np.pad(samples, round(_NOISE_MARGIN_SECONDS * RATE))

        if self.split == "test":
            recording = self.noises[0]
        else:
            recording = self.noises[self.random.integers(1, len(self.noises))]
        start = self.random.integers(len(recording) - len(padded))
        noise = recording[start : start + len(padded)]

        return padded + noise / noise.std() * level * 10 ** (-snr_db / 20)


def _align(corpus: Sequence[Utterance]) -> AlignedCorpus:
    """Align a corpus, and keep the utterances in which nothing is marked for checking."""
    outcomes = hsmmasr.Aligner(_ALIGNMENT_MODEL).align_all(corpus, jobs=1)
    return [
        (utterance, outcome)
        for utterance, outcome in zip(corpus, outcomes, strict=True)
        if isinstance(outcome, Alignment) and not outcome.marked
    ]


def _phrase_spans(speech: AlignedCorpus, word_counts: Sequence[int]) -> list[Utterance]:
    """Cut each utterance into phrases, once for each of these numbers of words."""
    spans = []
    for utterance, alignment in speech:
        for word_count in word_counts:
            spans += _cut_into_phrases(utterance, alignment, word_count)
    return spans


def _cut_into_phrases(
    utterance: Utterance, alignment: Alignment, word_count: int
) -> list[Utterance]:
    """Return an utterance's successive runs of `word_count` words, except very short ones."""
    spans = []
    for first in range(0, len(alignment.words) - word_count + 1, word_count):
        words = alignment.words[first : first + word_count]
        start = words[0].start
        end = words[-1].end
        if end - start < _MIN_WORD_SECONDS * word_count**0.5:
            continue

        span = replace(
            utterance,
            words=plain_words(" ".join(word.text for word in words)),
            start=max(start - _WORD_MARGIN_SECONDS, 0),
            end=end + _WORD_MARGIN_SECONDS,
        )
        spans.append(span)
    return spans


def _pause_spans(speech: AlignedCorpus) -> list[Utterance]:
    """Return the long pauses between words. They may hold breaths."""
    spans = []
    for utterance, alignment in speech:
        for pause in alignment.pauses:
            is_between_words = pause.start > 0 and pause.end < alignment.seconds
            if is_between_words and pause.end - pause.start > _MIN_PAUSE_SECONDS:
                start = pause.start + _PAUSE_MARGIN_SECONDS
                end = pause.end - _PAUSE_MARGIN_SECONDS
                spans.append(replace(utterance, start=start, end=end))
    return spans


def _has_several_digits(utterance: Utterance) -> bool:
    digits = [word for word in utterance.words or () if word.lower() in DIGITS]
    return len(digits) > 1


def _sounds_like_digits(span: Utterance) -> bool:
    return _DIGIT_HOMOPHONES.issuperset(span.words or ())


def _wordless(spans: Iterable[Utterance]) -> list[Utterance]:
    """Return the spans with empty transcripts, which marks them as ones to reject."""
    return [replace(span, words=()) for span in spans]


def _write_grammar(path: Path, phrases: Iterable[Utterance]) -> None:
    """Write a JSGF grammar that allows any one of the phrases."""
    alternatives = " | ".join(sorted({transcript_of(phrase) for phrase in phrases}))
    path.write_text(f"#JSGF V1.0;\ngrammar g;\npublic <p> = {alternatives};\n")
