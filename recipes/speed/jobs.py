"""How much faster two jobs are than one by the clock, in whole commands, beside what the machine allows.

    python -m recipes.speed.jobs --an4 an4 -o work [--preset accurate] [--rounds N]

The model recognizes its training split, which is long enough to time. Two separate commands at once share nothing,
so their gain is the machine's own from a second core. Ratios are taken within a round. Run nothing else meanwhile.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from recipes import corpora
from recipes.experiment import Experiments, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure


def gains(command: Sequence[str | Path], output: Path) -> dict[str, float]:
    def clock(jobs: int, path: Path = output) -> float:
        return measure([*HSMMASR, *command, "-o", path, f"--jobs={jobs}"]).clock_seconds

    two, one = clock(2), clock(1)
    with ThreadPoolExecutor(2) as pool:
        separate = mean(pool.map(clock, (1, 1), (output, output.with_stem("second"))))
    return {
        "seconds": round(one, 2),
        "gain": round(one / two, 2),
        "separate_gain": round(2 * one / separate, 2),
    }


def main() -> None:
    parser = make_parser(__doc__)
    corpora.add_arguments(parser)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--rounds", type=int, default=3)
    arguments, rows = parser.parse_args(), []
    measure([*HSMMASR, "demo"])
    for task in corpora.tasks_of(parser, arguments):
        experiments = Experiments(task, arguments.output, None)
        model, graph, heard = (
            experiments.folder / f"jobs.{kind}" for kind in ("model", "graph", "txt")
        )
        recognize = ["recognize", experiments.manifest("train"), "-m", model, "--graph", graph]
        for _ in range(arguments.rounds):
            found = {"training": gains(experiments.train_command(arguments.preset), model)}
            measure([*HSMMASR, "graph", "-m", model, "-o", graph])
            found["recognition"] = gains(recognize, heard)
            facts = {"task": task.name, "preset": arguments.preset}
            rows += [facts | {"work": work} | own | machine() for work, own in found.items()]
    publish(rows, arguments.output / "jobs.csv", keys=["task", "preset"])


if __name__ == "__main__":
    main()
