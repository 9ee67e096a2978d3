"""Test whether two systems differ by more than chance."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options

_LEVEL = 0.05


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scoring(parser)
    parser.add_argument(
        "first", type=Path, metavar="FIRST", help="one system's output, usually the baseline's"
    )
    parser.add_argument("second", type=Path, metavar="SECOND", help="the other's")


def run(arguments: Namespace) -> int:
    from .. import compare

    result = compare(
        arguments.reference, arguments.first, arguments.second, **options.scoring_of(arguments)
    )
    significant = result.p_value < _LEVEL
    if arguments.json:
        figures = {
            name: getattr(result, name)
            for name in ("difference", "interval", "relative_reduction", "p_value")
        }
        systems = {"first": result.first.as_object(), "second": result.second.as_object()}
        print(json.dumps({**systems, **figures, "significant": significant}))
        return options.ALL_DONE
    print(f"{arguments.first}: {result.first}\n{arguments.second}: {result.second}")
    low, high = result.interval
    print(
        f"First less second: {result.difference:+.2f} points (95% interval {low:+.2f} to {high:+.2f})"
    )
    change = f"{abs(result.relative_reduction):.1f}% {'fewer' if result.difference >= 0 else 'more'} errors"
    verdict = "significant" if significant else "not significant"
    print(f"The second makes {change}; p = {result.p_value:.4f}, {verdict} at the 5% level")
    return options.ALL_DONE
