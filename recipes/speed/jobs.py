"""Measure how much faster two jobs are than one, in whole commands and by the clock.

    python -m recipes.speed.jobs --an4 an4 -o work [--preset accurate] [--rounds N]

The model recognizes its training split, which is long enough to time. Two separate commands at once
share nothing, so their gain shows how much the machine itself gets from a second core. Ratios are
taken within a round. Run nothing else meanwhile.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from recipes.corpora import add_arguments, tasks_of
from recipes.experiment import Experiments, make_parser, publish
from recipes.speed.timing import HSMMASR, Command, machine, measure, warm_kernel_cache


def measure_gains(command: Command, output: Path) -> dict[str, float]:
    """Return a command's time with one job, and the gains from two jobs and from two commands.

    `command` holds the arguments of `hsmmasr`, without the output and the number of jobs.
    """

    def clock_seconds(path: Path, jobs: int = 1) -> float:
        return measure([*HSMMASR, *command, "-o", path, f"--jobs={jobs}"]).clock_seconds

    two_jobs = clock_seconds(output, jobs=2)
    one_job = clock_seconds(output, jobs=1)
    with ThreadPoolExecutor(2) as pool:
        side_by_side = mean(pool.map(clock_seconds, [output, output.with_stem("second")]))

    gain = one_job / two_jobs
    separate_gain = 2 * one_job / side_by_side
    # By Amdahl's law, 1 / gain = serial + (1 − serial) / cores, where two cores are worth only what
    # separate commands get from them.
    serial_share = (separate_gain / gain - 1) / (separate_gain - 1)
    return {
        "seconds": round(one_job, 2),
        "gain": round(gain, 2),
        "separate_gain": round(separate_gain, 2),
        "serial_percent": round(100 * serial_share, 1),
    }


def measure_round(experiments: Experiments, preset: str) -> dict[str, dict[str, float]]:
    """Return the gains of training and of recognition."""
    model = experiments.folder / "jobs.model"
    graph = experiments.folder / "jobs.graph"

    training = measure_gains(experiments.train_command(preset), model)
    measure([*HSMMASR, "graph", "-m", model, "-o", graph])
    recognition = measure_gains(
        ["recognize", experiments.manifest("train"), "-m", model, "--graph", graph],
        experiments.folder / "jobs.txt",
    )
    return {"training": training, "recognition": recognition}


def main() -> None:
    parser = make_parser(__doc__)
    add_arguments(parser)
    parser.add_argument("--preset", default="default", help="the preset to train with")
    parser.add_argument("--rounds", type=int, default=3, help="how often to repeat everything")
    arguments = parser.parse_args()

    warm_kernel_cache()
    rows = []
    for task in tasks_of(parser, arguments):
        experiments = Experiments(task, arguments.output, None)
        labels = {"task": task.name, "preset": arguments.preset}
        for _ in range(arguments.rounds):
            for work, gains in measure_round(experiments, arguments.preset).items():
                rows.append({**labels, "work": work, **gains, **machine()})
    publish(rows, arguments.output / "jobs.csv", keys=["task", "preset"])


if __name__ == "__main__":
    main()
