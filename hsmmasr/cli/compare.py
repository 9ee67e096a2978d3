"""Test whether two systems differ by more than chance."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options

# A difference with a smaller p-value is called significant.
_SIGNIFICANCE_LEVEL = 0.05


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr compare`."""
    options.add_scoring(parser)
    parser.add_argument(
        "first", type=Path, metavar="FIRST", help="one system's output, usually the baseline's"
    )
    parser.add_argument("second", type=Path, metavar="SECOND", help="the other's")
    options.add_tier(parser)


def run(arguments: Namespace) -> int:
    """Compare the two systems and print the outcome."""
    from .. import compare

    comparison = compare(
        arguments.reference,
        arguments.first,
        arguments.second,
        exact=arguments.exact,
        characters=arguments.characters,
        phone_map=arguments.phone_map,
        ignore=arguments.ignore,
        language=arguments.language,
        phones=arguments.phones,
        model=arguments.model,
        tiers=arguments.tier,
    )
    is_significant = comparison.p_value < _SIGNIFICANCE_LEVEL

    if arguments.json:
        report = {
            "first": comparison.first.as_object(),
            "second": comparison.second.as_object(),
            "difference": comparison.difference,
            "interval": comparison.interval,
            "relative_reduction": comparison.relative_reduction,
            "p_value": comparison.p_value,
            "significant": is_significant,
        }
        print(json.dumps(report))
        return options.ALL_DONE

    low, high = comparison.interval
    direction = "fewer" if comparison.difference >= 0 else "more"
    significance = "significant" if is_significant else "not significant"
    print(f"{arguments.first}: {comparison.first}")
    print(f"{arguments.second}: {comparison.second}")
    print(
        f"First less second: {comparison.difference:+.2f} points "
        f"(95% interval {low:+.2f} to {high:+.2f})"
    )
    print(
        f"The second makes {abs(comparison.relative_reduction):.1f}% {direction} errors; "
        f"p = {comparison.p_value:.4f}, {significance} at the {_SIGNIFICANCE_LEVEL:.0%} level"
    )
    return options.ALL_DONE
