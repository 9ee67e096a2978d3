"""Estimate a Kneser-Ney language model from text, and report its perplexity.

Each line is a sentence. Perplexity is measured on --test, or else on every twentieth sentence
under a model of the rest.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr lm`."""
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
    options.add_tier(parser)


def run(arguments: Namespace) -> int:
    """Write the language model, and print its sizes and its perplexity."""
    from .. import build_lm

    report = build_lm(
        arguments.texts,
        arguments.output,
        order=arguments.order,
        vocabulary=arguments.vocabulary,
        test=arguments.test,
        exact=arguments.exact,
        language=arguments.language,
        tiers=arguments.tier,
    )

    print(", ".join(f"{count} {order}-grams" for order, count in enumerate(report["ngrams"], 1)))
    print(
        f"Perplexity {report['perplexity']:.2f} on {report['measured_on']}: "
        f"{report['words']} words, {report['unknown']} unknown and not scored"
    )
    return options.ALL_DONE
