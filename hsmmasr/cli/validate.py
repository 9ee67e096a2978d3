"""List a corpus's faults and unknown words, before training or aligning it.

The status is 1 if a recording cannot be used or a word is unknown.
"""

from __future__ import annotations

import dataclasses
import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path, metavar="CORPUS")
    parser.add_argument(
        "--lexicon", type=Path, metavar="FILE", help="the lexicon to train with, or to add to the model's"
    )
    parser.add_argument("-m", "--model", type=Path, help="check against this model's lexicon and sample rate")
    parser.add_argument("--guesses", type=Path, metavar="FILE", help="write guessed pronunciations, to correct and add")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options.add_jobs(parser, cluster=False)


def run(arguments: Namespace) -> int:
    from .. import load_model, read_corpus
    from ..config.settings import Settings
    from ..formats.atomic import write_text
    from ..formats.corpora.sphinx import dictionary_beside
    from ..graph_builder import extended_lexicon
    from ..text.words import trim
    from ..training.data.preparation import choose_sample_rate
    from ..training.data.vocabulary import make_lexicon
    from ..validator import validate_corpus

    corpus = read_corpus(arguments.corpus)
    if arguments.model:
        model = load_model(arguments.model)
        settings, lexicon = model.settings, extended_lexicon(model, arguments.lexicon)
    else:
        settings = Settings().updated({"features.sample_rate": choose_sample_rate(corpus)})
        lexicon = make_lexicon(corpus, arguments.lexicon or dictionary_beside(arguments.corpus), settings)
    found = validate_corpus(corpus, lexicon, settings, arguments.jobs)
    if arguments.guesses:
        lines = (f"{trim(word)} {guess} # guessed\n" for word, (_, guess) in found.unknown.items() if guess)
        write_text(arguments.guesses, "".join(dict.fromkeys(lines)))
    if arguments.json:
        print(json.dumps(dataclasses.asdict(found), ensure_ascii=False))
    else:
        unknown = [
            f"{count:5} {word}" + (f"  (guessed: {guess})" if guess else "")
            for word, (count, guess) in found.unknown.items()
        ]
        print(f"{found.recordings} recordings, {found.speakers} named speakers, {found.minutes:.1f} usable minutes")
        sections = {"Unusable recordings": found.faults, "Worth a look": found.remarks, "Unknown words": unknown}
        for title, items in (sections | {"Phones that never occur": found.unused_phones}).items():
            print(f"{title}: {len(items) or 'none'}", *(f"  {item}" for item in items), sep="\n")
    return options.exit_status(found.recordings - len(found.faults), len(found.faults) + len(found.unknown))
