"""Train on a small sample of real speech, then recognize recordings that training never saw."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import files, options

SAMPLE = Path(__file__).parent.parent / "sample"


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr demo`."""
    parser.add_argument(
        "-o", "--output", type=Path, metavar="MODEL", help="keep the model in this file"
    )
    options.add_jobs(parser, cluster=False)


def run(arguments: Namespace) -> int:
    """Train on the sample, and print each test recording's transcript, its result and the score."""
    from .. import Recognizer, Result, read_corpus, save_model, score, train
    from ..runtime.progress import log

    train_folder = SAMPLE / "train"
    test_folder = SAMPLE / "test"
    lexicon = SAMPLE / "lexicon.txt"
    if arguments.output:
        files.check_output_spares_corpora(
            arguments, arguments.output, train_folder, test_folder, other_inputs=[lexicon]
        )

    log.info("Telephone prompts spoken by Allison Smith (CC BY-SA 3.0), in %s", SAMPLE)
    model = train(train_folder, lexicon=lexicon, jobs=arguments.jobs)
    if arguments.output:
        save_model(model, arguments.output)

    references = {
        utterance.id: " ".join(utterance.words or ()) for utterance in read_corpus(test_folder)
    }
    outcomes = list(Recognizer(model).recognize_all(test_folder, jobs=arguments.jobs))
    for outcome in outcomes:
        hypothesis = outcome.text if isinstance(outcome, Result) else outcome.message
        print(outcome.id)
        print(f"  spoken: {references[outcome.id]}")
        print(f"  heard:  {hypothesis}")

    minutes = model.training["minutes"]
    print(f"\nTrained on {minutes:.0f} minutes, tested on {len(references)} other recordings.")
    print(score(references, outcomes))
    return options.ALL_DONE
