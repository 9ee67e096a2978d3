"""From text to a language model file."""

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
        vocabulary: Keep so many of the commonest words; the rest become `<unk>`.
        test: The text to measure perplexity on. Without it, every twentieth sentence is, under a model of the rest.
        exact: Keep letter case and punctuation.
        language: A code such as `de`. With it, numerals and symbols are written out in words.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their names and contents.

    Returns:
        `ngrams`, their number for each order; and the `perplexity`, what it was `measured_on`, the `words` there, and
        how many of those were `unknown` and not scored.

    Raises:
        HsmmasrError: A text cannot be read or holds no words, a number is out of range, or `output` cannot be written.
    """
    if not 1 <= order <= MAX_ORDER or (vocabulary is not None and vocabulary < 1):
        raise HsmmasrError(
            f"the order must be from 1 to {MAX_ORDER}, and the vocabulary at least 1"
        )
    paths = [Path(path) for path in ([texts] if isinstance(texts, str | os.PathLike) else texts)]
    selection = Selection.of(tiers)
    outputs = Outputs([*paths, Path(test)] if test else paths)
    sentences = [
        sentence
        for path in paths
        for sentence in _sentences(path, exact, language, selection, outputs)
    ]
    if not sentences:
        raise HsmmasrError("a language model needs a text")
    unseen = sentences[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY]
    if test:
        unseen = _sentences(Path(test), exact, language, selection, outputs)
    output = outputs.claim(Path(output))

    kept = dict(Counter(word for words in sentences for word in words).most_common(vocabulary))
    sentences = [[word if word in kept else UNKNOWN_WORD for word in words] for words in sentences]
    model = estimate_ngrams(sentences, order)
    text, sizes = format_arpa(model).encode(), [len(ngrams.words) for ngrams in model.orders]
    write_output(output, gzip.compress(text, mtime=0) if output.suffix == ".gz" else text)
    if unseen and not test:
        model = estimate_ngrams(
            (each for k, each in enumerate(sentences, 1) if k % _HELD_OUT_EVERY), order
        )
    found = perplexity(model, unseen or sentences)
    source = test or (
        "held-out sentences" if unseen else "the training text, which is too short to hold any out"
    )
    facts = {
        "perplexity": found.value,
        "measured_on": str(source),
        "words": found.words,
        "unknown": found.unknown,
    }
    return {"ngrams": sizes, **facts}


def _normalized(line: Sequence[str], orthography: Orthography) -> tuple[str, ...]:
    spoken = spoken_words(line, Vocabulary(orthography))
    said = (
        next(iter(spoken_forms(word, orthography.language)), word).replace("\xad", "")
        for word in spoken
    )
    return tuple(folded_words(list(said), orthography))


def _sentences(
    path: Path, exact: bool, language: str | None, selection: Selection, outputs: Outputs
) -> list[list[str]]:
    lines: Sequence[Sequence[str]]
    if path.suffix.lower() in TIMED_SUFFIXES:
        lines = [
            turn.words or () for turn in attach_transcript(whole_recording(path), path, selection)
        ]
    elif is_corpus(path):
        lines = [
            utterance.words or ()
            for utterance in outputs.read(lambda: read_corpus(path, tiers=selection.tiers))
        ]
    else:
        lines = [split_words(line) for _, line in read_lines(path)]

    if not exact and not folding_would_merge_phones(lines):
        orthography = Orthography.of(
            {word for line in lines for word in line}, language_code(language)
        )
        lines = [_normalized(line, orthography) for line in lines]
    sentences = [list(line) for line in lines if line]
    if not sentences:
        raise file_error(path, "holds no words")
    return sentences
