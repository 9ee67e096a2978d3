"""The `accurate` preset beside that of release 0.1: CPU time and peak memory of whole commands, and their errors.

    git worktree add ../release 5f57d3b
    python -m recipes.speed.release ../release --festvox-ru festvox-ru --phone-lm phone-bigram.arpa \\
        --librispeech train-clean-5 --lexicon lexicon.txt --lm trigram-20k.arpa.gz -o work

Each has one job and warm caches, and recognizes from a saved graph. It takes most of an hour, and resumes.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import hsmmasr
from recipes import corpora
from recipes.experiment import Experiments, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure


def costs(experiments: Experiments, checkout: Path, name: str) -> dict[str, Any]:
    task, folder = experiments.task, experiments.folder.absolute()
    model, graph, heard = (folder / f"{name}.{kind}" for kind in ("model", "graph", "txt"))
    train, dev, test = (experiments.manifest(split) for split in ("train", "dev", "test"))
    run = partial(measure, folder=checkout, env={"PYTHONPATH": str(checkout)})
    sample, accurate = checkout / "hsmmasr" / "sample", ["--preset", "accurate", "--jobs", "1", "-o", model]
    brief = ["--set", "neural.epochs=2", "--lexicon", sample / "lexicon.txt"]
    run([*HSMMASR, "train", sample / "test", *accurate, *brief])
    lexicon = ["--lexicon", task.lexicon.absolute()] if task.lexicon else []
    training = run([*HSMMASR, "train", train, "--dev", dev, "--lm", task.lm.absolute(), *lexicon, *accurate])
    run([*HSMMASR, "graph", "-m", model, "-o", graph])
    recognize = [*HSMMASR, "recognize", "-m", model, "--graph", graph, "--jobs", "1", "-o", heard]
    run([*recognize, sample / "test" / "part01.opus"])
    recognition = run([*recognize, test])
    errors = round(hsmmasr.score(test, heard).error_rate, 2)
    return {
        work: {"seconds": round(cost.cpu_seconds, 1), "megabytes": round(cost.peak_megabytes), "errors": errors}
        for work, cost in (("training", training), ("recognition", recognition))
    }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("release", type=Path, help="a checkout of it")
    corpora.add_arguments(parser)
    arguments, rows = parser.parse_args(), []
    checkouts = {"ours": Path(hsmmasr.__file__).parents[1], "release": arguments.release.absolute()}
    for task in corpora.tasks_of(parser, arguments):
        experiments = Experiments(task, arguments.output / "release", 1)
        ours, release = (
            experiments.remembered(name, partial(costs, experiments, path, name)) for name, path in checkouts.items()
        )
        for work, own in ours.items():
            theirs = {f"release_{name}": value for name, value in release[work].items()}
            share = round(own["seconds"] / theirs["release_seconds"], 2)
            rows.append({"task": task.name, "work": work, **own, **theirs, "share": share, **machine()})
    publish(rows, arguments.output / "release.csv")


if __name__ == "__main__":
    main()
