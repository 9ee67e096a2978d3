"""Measure the CPU time and peak memory of training, compiling a graph and recognizing.

    python -m recipes.speed.memory --festvox-ru festvox-ru --phone-lm phone-bigram.arpa -o work

Each step is done twice: by the command, and through the Python API. Each is a process of its own,
with all cores and warm caches. The Python programs set no environment variable. `--preset accurate`
measures that preset instead of the default one.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

from recipes.corpora import add_arguments, tasks_of
from recipes.experiment import Experiments, make_parser, publish
from recipes.speed.timing import HSMMASR, Command, Row, machine, measure, warm_kernel_cache

_IMPORTS = "from hsmmasr import Recognizer, build_graph, save_graph, save_model, train"


@dataclass(frozen=True)
class Step:
    """One piece of work, as the arguments of `hsmmasr` and as a statement of Python."""

    name: str
    arguments: Command
    statement: str

    @property
    def commands(self) -> dict[str, Command]:
        """The whole command line for each way of doing the work."""
        return {
            "command": [*HSMMASR, *self.arguments],
            "api": [sys.executable, "-c", f"{_IMPORTS}; {self.statement}"],
        }


def make_steps(experiments: Experiments, preset: str) -> list[Step]:
    """Return a task's steps in order. Each reads the file that the one before it wrote."""
    task = experiments.task
    model = str(experiments.folder / "memory.model")
    graph = str(experiments.folder / "memory.graph")
    train = str(experiments.manifest("train"))
    test = str(experiments.manifest("test"))

    train_options = {"dev": str(experiments.manifest("dev")), "preset": preset}
    if task.lm:
        train_options["lm"] = str(task.lm)
    if task.lexicon:
        train_options["lexicon"] = str(task.lexicon)

    return [
        Step(
            name="training",
            arguments=[*experiments.train_command(preset), "-o", model],
            statement=f"save_model(train({train!r}, **{train_options!r}), {model!r})",
        ),
        Step(
            name="compiling",
            arguments=["graph", "-m", model, "-o", graph],
            statement=f"save_graph(build_graph({model!r}), {graph!r})",
        ),
        Step(
            name="recognition",
            arguments=["recognize", test, "-m", model, "--graph", graph],
            statement=f"list(Recognizer({model!r}, {graph!r}).recognize_all({test!r}))",
        ),
    ]


def main() -> None:
    parser = make_parser(__doc__)
    add_arguments(parser)
    parser.add_argument("--preset", default="default", help="the preset to train with")
    arguments = parser.parse_args()

    warm_kernel_cache()
    rows: list[Row] = []
    for task in tasks_of(parser, arguments):
        experiments = Experiments(task, arguments.output, None)
        labels = {"task": task.name, "preset": arguments.preset}
        for step in make_steps(experiments, arguments.preset):
            for way, command in step.commands.items():
                cost = measure(command)
                rows.append({**labels, "work": step.name, "way": way, **cost.columns, **machine()})
    publish(rows, arguments.output / "memory.csv", keys=["task", "preset"])


if __name__ == "__main__":
    main()
