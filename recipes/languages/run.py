"""Train on a small corpus without a lexicon, and measure the errors and the cost.

    python -m recipes.languages.run quechua IWSLT2023_Quechua_data -o work
    python -m recipes.languages.run tusom tusom2021 -o work
    python -m recipes.languages.run czech fillets -o work

recipes/languages/corpora.py says where to get each corpus, and how it is split. A preset is trained
by the commands, on the training split alone and with no other option. Two further systems follow
`finetuned`, and need it to have been run:

    geometric   the recipe again over the fine-tuned encoder, with an HMM's durations
    ctc         the same layers fine-tuned by CTC alone, for as much CPU time, and decoded greedily

The manifests, models and graphs stay in a folder of `work` that is named after the corpus.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from pathlib import Path

from rapidfuzz.distance import Levenshtein

import hsmmasr
from hsmmasr.formats.audio.files import read_duration
from recipes.experiment import Experiments, Row, Task, make_parser, publish
from recipes.languages.corpora import READERS
from recipes.speed.timing import HSMMASR, Command, machine, measure


def run_step(experiments: Experiments, system: str, step: str, command: Command) -> Row:
    """Run a command unless this step has been run before, and return its time and memory."""

    def measure_step() -> Row:
        cost = measure(command)
        return cost.columns | {"clock_seconds": round(cost.clock_seconds)}

    columns = experiments.cached((system, step), measure_step)
    return {f"{step}_{name}": value for name, value in columns.items()}


def job_options(experiments: Experiments) -> list[str]:
    """Return the option that sets a command's number of jobs, if the recipe was given one."""
    return ["--jobs", str(experiments.jobs)] if experiments.jobs else []


def train(experiments: Experiments, system: str) -> Row:
    """Train a preset or the system `geometric`, and return the cost."""
    if system == "geometric":
        command = experiments.train_command("pretrained")
        command += ["--encoder", experiments.folder / "finetuned.model"]
        command += ["--set", "duration.family=geometric"]
    else:
        command = experiments.train_command(system)

    command += ["-o", experiments.folder / f"{system}.model", *job_options(experiments)]
    return run_step(experiments, system, "training", [*HSMMASR, *command])


def train_and_recognize(experiments: Experiments, system: str) -> Row:
    """Write a system's hypotheses for the test split, and return what each step cost."""
    output = experiments.folder / f"{system}.txt"
    test = experiments.manifest("test")
    jobs = job_options(experiments)

    if system == "ctc":
        seconds = train(experiments, "finetuned")["training_seconds"]
        corpora = [experiments.manifest("train"), test]
        command = [sys.executable, "-m", "recipes.languages.ctc", *corpora, "-o", output, *jobs]
        return run_step(experiments, system, "training", [*command, "--seconds", str(seconds)])

    model = experiments.folder / f"{system}.model"
    graph = experiments.folder / f"{system}.graph"
    commands: dict[str, Sequence[str | Path]] = {
        "compiling": ["graph", "-m", model, "-o", graph],
        "recognition": ["recognize", test, "-m", model, "--graph", graph, "-o", output, *jobs],
    }
    row = train(experiments, system)
    for step, arguments in commands.items():
        row |= run_step(experiments, system, step, [*HSMMASR, *arguments])
    return row


def read_hypotheses(experiments: Experiments, system: str) -> dict[str, str]:
    """Read a system's output, whose lines are an id and then the words."""
    hypotheses = {}
    for line in (experiments.folder / f"{system}.txt").read_text(encoding="utf-8").splitlines():
        utterance_id, _, text = line.partition(" ")
        hypotheses[utterance_id] = text
    return hypotheses


def error_columns(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> Row:
    """Return the rates of word errors and of letter errors, and how many spaces alone cause."""
    words = hsmmasr.score(references, hypotheses)
    letters = hsmmasr.score_report(references, hypotheses, characters=True, speakers=False)
    low, high = letters["interval"]

    respaced = {name: with_spaces_of(references[name], text) for name, text in hypotheses.items()}
    respaced_words = hsmmasr.score(references, respaced)
    return {
        "words": words.reference_length,
        "word_errors": round(words.error_rate, 1),
        "word_errors_with_right_spaces": round(respaced_words.error_rate, 1),
        "letter_errors": round(letters["error_rate"], 1),
        "low": round(low, 1),
        "high": round(high, 1),
    }


def with_spaces_of(reference: str, hypothesis: str) -> str:
    """Return a hypothesis's letters, with spaces where the reference has them and nowhere else.

    The two are aligned letter by letter. Extra letters between two words go to the earlier one.
    """
    reference_words = reference.split()
    letters = "".join(hypothesis.split())

    # Where each of the reference's letters falls among the hypothesis's.
    places = []
    for operation in Levenshtein.opcodes("".join(reference_words), letters):
        for offset in range(operation.src_end - operation.src_start):
            places.append(min(operation.dest_start + offset, operation.dest_end))

    cuts = [0]
    for letters_before in accumulate(map(len, reference_words[:-1])):
        cuts.append(places[letters_before])
    cuts.append(len(letters))
    return " ".join(letters[start:end] for start, end in pairwise(cuts) if end > start)


def saving_columns(
    references: Mapping[str, str], hypotheses: Mapping[str, str], finetuned: Mapping[str, str]
) -> Row:
    """Return the percentage of a system's letter errors that `finetuned` avoids, and bounds."""
    comparison = hsmmasr.compare(references, hypotheses, finetuned, characters=True)
    low, high = (100 * points / comparison.first.error_rate for points in comparison.interval)
    return {
        "saved_by_finetuned": round(comparison.relative_reduction, 1),
        "saved_low": round(low, 1),
        "saved_high": round(high, 1),
    }


def evaluate(experiments: Experiments, system: str) -> Row:
    """Return a system's row of results. It is trained and run first, unless it has been."""
    task = experiments.task
    row: Row = {
        "corpus": task.name,
        "system": system,
        "training_minutes": round(_seconds_of(task.train) / 60),
        "test_seconds": round(_seconds_of(task.test)),
    }
    row |= train_and_recognize(experiments, system)

    hypotheses = read_hypotheses(experiments, system)
    row |= error_columns(task.references, hypotheses)
    if system != "finetuned" and (experiments.folder / "finetuned.txt").exists():
        finetuned = read_hypotheses(experiments, "finetuned")
        row |= saving_columns(task.references, hypotheses, finetuned)
    return row | machine()


def _seconds_of(utterances: Sequence[hsmmasr.Utterance]) -> float:
    return sum(read_duration(utterance.path) for utterance in utterances)


def make_experiments(name: str, location: Path, output: Path, jobs: int | None) -> Experiments:
    """Return the experiments on a corpus. Its dev split stays out, so `train` holds out its own."""
    splits = READERS[name](location)
    task = Task(name=name, train=splits["train"], dev=None, test=splits["test"], lm=None)
    return Experiments(task, output, jobs)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", choices=list(READERS))
    parser.add_argument("location", type=Path, help="the folder that holds the corpus")
    parser.add_argument(
        "--systems",
        nargs="+",
        default=["finetuned", "default", "pretrained", "geometric", "ctc"],
        help="presets, `geometric` or `ctc` (default: %(default)s)",
    )
    arguments = parser.parse_args()

    experiments = make_experiments(
        arguments.corpus, arguments.location, arguments.output, arguments.jobs
    )
    for system in arguments.systems:
        row = evaluate(experiments, system)
        publish([row], arguments.output / "languages.csv", keys=["corpus", "system"])


if __name__ == "__main__":
    main()
