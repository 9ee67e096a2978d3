"""Estimating a language model from text, and writing it as an ARPA file."""

from __future__ import annotations

import gzip
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .errors import HsmmasrError, file_error
from .formats.corpora.corpus import PathLike, is_corpus, read_corpus
from .formats.corpora.recording import attach_transcript, whole_recording
from .formats.language.arpa import MAX_ORDER, UNKNOWN_WORD, format_arpa
from .formats.outputs import Outputs, write_output
from .formats.selection import Selection
from .formats.text import read_lines
from .formats.transcripts.transcript import TIMED_SUFFIXES
from .lm.kneser_ney import estimate_ngrams
from .lm.perplexity import perplexity
from .text.orthography import Orthography, language_code
from .text.spoken_forms import spoken_forms
from .text.tokenizer import Vocabulary, spoken_words
from .text.words import folded_words, folding_would_merge_phones
from .types.words import split_words

# Without a test text, perplexity is measured on one sentence in this many.
_HELD_OUT_EVERY = 20


def build_lm(
    texts: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    order: int = 3,
    vocabulary: int | None = None,
    test: PathLike | None = None,
    exact: bool = False,
    language: str | None = None,
    tiers: str | Iterable[str] = (),
) -> dict[str, Any]:
    """Estimate a Kneser-Ney language model, and write it as an ARPA file.

    Args:
        texts: One or more corpora, or text files with a sentence on each line.
        output: The file to write, gzipped if it ends in `.gz`.
        order: The length of the longest n-grams.
        vocabulary: Keep this many of the commonest words; the rest become `<unk>`.
        test: The text to measure perplexity on. Without it, perplexity is measured on every
            twentieth sentence, under a model of the rest.
        exact: Keep letter case and punctuation.
        language: A code such as `de`. With it, numerals and symbols are written out in words.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their
            names and contents.

    Returns:
        A dictionary. `ngrams` lists the number of n-grams of each order. `perplexity` comes with
        the text that it was `measured_on`, the number of `words` there, and how many of those were
        `unknown` and not scored.

    Raises:
        HsmmasrError: A text cannot be read or holds no words, a number is out of range, or `output`
            cannot be written.
    """
    if not 1 <= order <= MAX_ORDER or (vocabulary is not None and vocabulary < 1):
        raise HsmmasrError(
            f"the order must be from 1 to {MAX_ORDER}, and the vocabulary at least 1"
        )
    if isinstance(texts, str | os.PathLike):
        texts = [texts]
    paths = [Path(path) for path in texts]
    selection = Selection.of(tiers)
    outputs = Outputs([*paths, Path(test)] if test else paths)

    def read_sentences(path: Path) -> list[list[str]]:
        lines = _read_word_lines(path, selection, outputs)
        return _sentences_of(path, lines, exact=exact, language=language)

    sentences = []
    for path in paths:
        sentences += read_sentences(path)
    if not sentences:
        raise HsmmasrError("a language model needs a text")

    if test:
        test_sentences = read_sentences(Path(test))
    else:
        test_sentences = sentences[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY]
    output = outputs.claim(Path(output))

    sentences = _with_vocabulary_limit(sentences, vocabulary)
    model = estimate_ngrams(sentences, order)
    _write_arpa(output, format_arpa(model))

    if test:
        measured_on = str(test)
        measurement = perplexity(model, test_sentences)
    elif test_sentences:
        # The model that was written has seen these sentences, so another is estimated without them.
        measured_on = "held-out sentences"
        other_sentences = (
            sentence for i, sentence in enumerate(sentences, 1) if i % _HELD_OUT_EVERY != 0
        )
        measurement = perplexity(estimate_ngrams(other_sentences, order), test_sentences)
    else:
        measured_on = "the training text, which is too short to hold any out"
        measurement = perplexity(model, sentences)

    return {
        "ngrams": [len(ngrams.words) for ngrams in model.orders],
        "perplexity": measurement.value,
        "measured_on": measured_on,
        "words": measurement.words,
        "unknown": measurement.unknown,
    }


def _read_word_lines(path: Path, selection: Selection, outputs: Outputs) -> Sequence[Sequence[str]]:
    """Return the words of each turn of a transcript, utterance of a corpus, or line of a text."""
    if path.suffix.lower() in TIMED_SUFFIXES:
        turns = attach_transcript(whole_recording(path), path, selection)
        return [turn.words or () for turn in turns]
    if is_corpus(path):
        utterances = outputs.read(lambda: read_corpus(path, tiers=selection.tiers))
        return [utterance.words or () for utterance in utterances]
    return [split_words(line) for _, line in read_lines(path)]


def _sentences_of(
    path: Path, lines: Sequence[Sequence[str]], *, exact: bool, language: str | None
) -> list[list[str]]:
    """Return the lines that hold words, normalized unless that would lose a distinction."""
    if not exact and not folding_would_merge_phones(lines):
        written_words = {word for line in lines for word in line}
        orthography = Orthography.of(written_words, language_code(language))
        lines = [_normalize(line, orthography) for line in lines]

    sentences = [list(line) for line in lines if line]
    if not sentences:
        raise file_error(path, "holds no words")
    return sentences


def _normalize(line: Sequence[str], orthography: Orthography) -> tuple[str, ...]:
    """Return a line's spoken words, with numerals written out and without case or punctuation."""
    words = []
    for word in spoken_words(line, Vocabulary(orthography)):
        first_form = next(iter(spoken_forms(word, orthography.language)), word)
        words.append(first_form.replace("\N{SOFT HYPHEN}", ""))
    return tuple(folded_words(words, orthography))


def _with_vocabulary_limit(sentences: list[list[str]], size: int | None) -> list[list[str]]:
    """Return the sentences with `<unk>` for all but the `size` commonest words."""
    word_counts = Counter(word for sentence in sentences for word in sentence)
    vocabulary = {word for word, _ in word_counts.most_common(size)}

    def limit(sentence: list[str]) -> list[str]:
        return [word if word in vocabulary else UNKNOWN_WORD for word in sentence]

    return [limit(sentence) for sentence in sentences]


def _write_arpa(path: Path, text: str) -> None:
    data = text.encode()
    if path.suffix == ".gz":
        data = gzip.compress(data, mtime=0)  # Without a time stamp, equal models give equal files.
    write_output(path, data)
