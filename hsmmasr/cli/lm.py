"""Estimate a Kneser-Ney language model from text, and report its perplexity.

Each line is a sentence. Perplexity is measured on --test, or else on every twentieth sentence
under a model of the rest.
"""

from __future__ import annotations

import gzip
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from ..errors import HsmmasrError, file_error
from . import options

_HELD_OUT_EVERY = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("texts", type=Path, nargs="+", metavar="TEXT", help="a text file, or a corpus")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="ARPA", help="gzipped if it ends in .gz")
    parser.add_argument("--order", type=int, default=3, metavar="N", help="default: 3")
    parser.add_argument("--vocabulary", type=int, metavar="N", help="keep the N commonest words; the rest become <unk>")
    parser.add_argument("--test", type=Path, metavar="TEXT", help="the text to measure perplexity on")
    parser.add_argument("--exact", action="store_true", help="keep letter case and punctuation")


def _sentences(path: Path, exact: bool) -> list[list[str]]:
    from ..formats.corpora.corpus import is_corpus, read_corpus
    from ..formats.corpora.utterance import split_words
    from ..formats.text import read_lines
    from ..text.words import folded_words, folding_would_merge_phones

    lines = (
        [each.words or () for each in read_corpus(path)]
        if is_corpus(path)
        else [split_words(line) for _, line in read_lines(path)]
    )
    normalize = list if exact or folding_would_merge_phones(lines) else folded_words
    sentences = [words for line in lines if (words := normalize(line))]
    if not sentences:
        raise file_error(path, "holds no words")
    return sentences


def run(arguments: Namespace) -> int:
    from ..formats.atomic import check_writable, replacing
    from ..formats.language.arpa import MAX_ORDER, UNKNOWN, format_arpa
    from ..lm.kneser_ney import estimate_ngrams
    from ..lm.perplexity import perplexity

    if not 1 <= arguments.order <= MAX_ORDER or (arguments.vocabulary is not None and arguments.vocabulary < 1):
        raise HsmmasrError(f"--order must be from 1 to {MAX_ORDER}, and --vocabulary at least 1")
    check_writable(arguments.output)
    sentences = [sentence for path in arguments.texts for sentence in _sentences(path, arguments.exact)]
    test = (
        _sentences(arguments.test, arguments.exact)
        if arguments.test
        else sentences[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY]
    )
    kept = dict(Counter(word for words in sentences for word in words).most_common(arguments.vocabulary))
    sentences = [[word if word in kept else UNKNOWN for word in words] for words in sentences]
    model = estimate_ngrams(sentences, arguments.order)
    text = format_arpa(model).encode()
    with replacing(arguments.output) as file:
        file.write(gzip.compress(text, mtime=0) if arguments.output.suffix == ".gz" else text)
    print(", ".join(f"{len(ngrams.words)} {order}-grams" for order, ngrams in enumerate(model.orders, 1)))
    if test and not arguments.test:
        model = estimate_ngrams((each for k, each in enumerate(sentences, 1) if k % _HELD_OUT_EVERY), arguments.order)
    found = perplexity(model, test or sentences)
    source = arguments.test or (
        "held-out sentences" if test else "the training text, which is too short to hold any out"
    )
    print(f"Perplexity {found.value:.2f} on {source}: {found.words} words, {found.unknown} unknown and not scored")
    return options.ALL_DONE
