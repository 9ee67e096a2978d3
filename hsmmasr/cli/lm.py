"""Estimate a Kneser-Ney language model from text, and report its perplexity.

Each line is a sentence. Perplexity is measured on --test, or else on every twentieth sentence
under a model of the rest.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "texts", type=Path, nargs="+", metavar="TEXT", help="a text file, or a corpus"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="ARPA", help="gzipped if it ends in .gz"
    )
    parser.add_argument("--order", type=int, default=3, metavar="N", help="default: 3")
    parser.add_argument(
        "--vocabulary",
        type=int,
        metavar="N",
        help="keep the N commonest words; the rest become <unk>",
    )
    parser.add_argument(
        "--test", type=Path, metavar="TEXT", help="the text to measure perplexity on"
    )
    parser.add_argument("--exact", action="store_true", help="keep letter case and punctuation")
    options.add_language_code(parser)


def run(arguments: Namespace) -> int:
    from .. import build_lm

    given = {
        name: getattr(arguments, name)
        for name in ("order", "vocabulary", "test", "exact", "language")
    }
    facts = build_lm(arguments.texts, arguments.output, tiers=arguments.tier, **given)
    print(", ".join(f"{count} {order}-grams" for order, count in enumerate(facts["ngrams"], 1)))
    print(
        "Perplexity {perplexity:.2f} on {measured_on}: {words} words, {unknown} unknown and not scored".format(
            **facts
        )
    )
    return options.ALL_DONE
