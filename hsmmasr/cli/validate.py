"""List a corpus's faults and unknown words, before training or aligning it.

The status is 1 if a recording cannot be used or a word is unknown.
Without -m, English text is checked against the English model, and any other for training.
"""

from __future__ import annotations

import dataclasses
import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS")
    parser.add_argument(
        "--lexicon",
        type=Path,
        metavar="FILE",
        help="the lexicon to train with, or to add to the model's",
    )
    parser.add_argument(
        "-m",
        "--model",
        type=Path,
        help="check against this model (default: for English, the one in the package)",
    )
    parser.add_argument(
        "--guesses",
        type=Path,
        metavar="FILE",
        help="write guessed pronunciations, to correct and add",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_language_code(parser)
    options.add_jobs(parser, cluster=False)


def run(arguments: Namespace) -> int:
    from .. import validate
    from ..formats.outputs import write_output
    from ..text.symbols import SYMBOLS
    from ..text.words import trim_punctuation

    if arguments.guesses:
        files.claim_apart_from(arguments, arguments.guesses, arguments.corpus)

    found = validate(
        arguments.corpus,
        model=arguments.model,
        lexicon=arguments.lexicon,
        language=arguments.language,
        jobs=arguments.jobs,
        tiers=arguments.tier,
        channel=arguments.channel,
    )
    if arguments.guesses:
        guesses = (
            (trim_punctuation(word, keep=SYMBOLS + "-"), guess)
            for word, (_, guess) in found.unknown.items()
        )
        lines = (
            f"{word} {guess} # guessed\n" for word, guess in guesses if guess and " " not in word
        )
        write_output(arguments.guesses, "".join(dict.fromkeys(lines)))
    if arguments.json:
        print(json.dumps(dataclasses.asdict(found), ensure_ascii=False))
    else:
        unknown = [
            f"{count:5} {word}" + (f"  (guessed: {guess})" if guess else "")
            for word, (count, guess) in found.unknown.items()
        ]
        print(
            f"{found.recordings} recordings, {found.speakers} named speakers, {found.minutes:.1f} usable minutes"
        )
        sections = {
            "Unusable recordings": found.faults,
            "Worth a look": found.remarks,
            "Unknown words": unknown,
        }
        for title, items in (sections | {"Phones that never occur": found.unused_phones}).items():
            print(f"{title}: {len(items) or 'none'}", *(f"  {item}" for item in items), sep="\n")
    return options.exit_status(
        found.recordings - len(found.faults), len(found.faults) + len(found.unknown)
    )
