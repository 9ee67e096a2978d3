"""The `accurate` preset beside that of release 0.1: CPU time and peak memory of whole commands, and their errors.

    git worktree add ../release 5f57d3b
    python -m recipes.speed.release ../release --festvox-ru festvox-ru --phone-lm phone-bigram.arpa \\
        --librispeech train-clean-5 --lexicon lexicon.txt --lm trigram-20k.arpa.gz -o work

Each has one job and warm caches, and recognizes from a saved graph. It takes an hour, and resumes. Other
recipes with the same folder use the model that is trained here.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import hsmmasr
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure


def costs(experiments: Experiments, checkout: Path, name: str) -> dict[str, Any]:
    folder = experiments.folder.absolute()
    model, graph, heard = (folder / f"{name}.{kind}" for kind in ("model", "graph", "txt"))
    test, sample = experiments.manifest("test"), checkout / "hsmmasr" / "sample"
    run, output = partial(measure, folder=checkout, env={"PYTHONPATH": str(checkout)}), ["--jobs", "1", "-o", model]
    brief = ["--preset", "accurate", "--set", "neural.epochs=2", "--lexicon", sample / "lexicon.txt"]
    run([*HSMMASR, "train", sample / "test", *brief, *output])
    training = run([*HSMMASR, *experiments.train_command("accurate"), *output])
    if name == "ours":
        experiments.keep(System("accurate", "accurate"), hsmmasr.load_model(model), training.cpu_seconds)
    run([*HSMMASR, "graph", "-m", model, "-o", graph])
    recognize = [*HSMMASR, "recognize", "-m", model, "--graph", graph, "--jobs", "1", "-o", heard]
    run([*recognize, sample / "test" / "part01.opus"])
    recognition = run([*recognize, test])
    errors = round(hsmmasr.score(test, heard).error_rate, 2)
    return {"training": training.columns | {"errors": errors}, "recognition": recognition.columns | {"errors": errors}}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("release", type=Path, help="a checkout of it")
    corpora.add_arguments(parser)
    arguments, rows = parser.parse_args(), []
    checkouts = {"release": arguments.release.absolute(), "ours": Path(hsmmasr.__file__).parents[1]}
    for task in corpora.tasks_of(parser, arguments):
        experiments = Experiments(task, arguments.output, 1)
        release, ours = (
            experiments.remembered(name, partial(costs, experiments, path, name)) for name, path in checkouts.items()
        )
        for work, own in ours.items():
            theirs = {f"release_{name}": value for name, value in release[work].items()}
            share = round(own["seconds"] / theirs["release_seconds"], 2)
            rows.append({"task": task.name, "work": work, **own, **theirs, "share": share, **machine()})
    publish(rows, arguments.output / "release.csv", keys=["task"])


if __name__ == "__main__":
    main()
