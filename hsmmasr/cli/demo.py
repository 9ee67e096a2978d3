"""Train on a small sample of real speech, then recognize recordings that training never saw."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options

SAMPLE = Path(__file__).parent.parent / "sample"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar="MODEL", help="keep the model in this file"
    )
    options.add_jobs(parser, cluster=False)


def run(arguments: Namespace) -> int:
    from .. import Recognizer, Result, read_corpus, save_model, score, train
    from ..runtime.progress import log

    if arguments.output:
        files.claim_apart_from(arguments, arguments.output, SAMPLE / "train", SAMPLE / "test")

    log.info("Telephone prompts spoken by Allison Smith (CC BY-SA 3.0), in %s", SAMPLE)
    model = train(SAMPLE / "train", lexicon=SAMPLE / "lexicon.txt", jobs=arguments.jobs)
    if arguments.output:
        save_model(model, arguments.output)
    spoken = {each.id: " ".join(each.words or ()) for each in read_corpus(SAMPLE / "test")}
    outcomes = list(Recognizer(model).recognize_all(SAMPLE / "test", jobs=arguments.jobs))
    for outcome in outcomes:
        heard = outcome.text if isinstance(outcome, Result) else outcome.message
        print(f"{outcome.id}\n  spoken: {spoken[outcome.id]}\n  heard:  {heard}")
    print(
        f"\nTrained on {model.training['minutes']:.0f} minutes, tested on {len(spoken)} other recordings."
    )
    print(score(spoken, outcomes))
    return options.ALL_DONE
