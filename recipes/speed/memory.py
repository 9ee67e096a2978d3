"""CPU time and peak memory of training, compiling and recognizing, by the command and through the Python API.

    python -m recipes.speed.memory --festvox-ru festvox-ru --phone-lm phone-bigram.arpa -o work [--preset accurate]

Each step is a process of its own, with all cores and warm caches. The programs set no environment variable.
"""

from __future__ import annotations

import sys

from recipes import corpora
from recipes.experiment import Experiments, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure


def main() -> None:
    parser = make_parser(__doc__)
    corpora.add_arguments(parser)
    parser.add_argument("--preset", default="default")
    arguments, rows = parser.parse_args(), []
    measure([*HSMMASR, "demo"])
    for task in corpora.tasks_of(parser, arguments):
        experiments = Experiments(task, arguments.output, None)
        model, graph = (str(experiments.folder / f"memory.{kind}") for kind in ("model", "graph"))
        train, dev, test = (str(experiments.manifest(split)) for split in ("train", "dev", "test"))
        given = {"dev": dev, "lm": task.lm, "lexicon": task.lexicon, "preset": arguments.preset}
        options = {name: str(each) for name, each in given.items() if each}
        steps = {
            "training": (
                [*experiments.train_command(arguments.preset), "-o", model],
                f"save_model(train({train!r}, **{options!r}), {model!r})",
            ),
            "compiling": (
                ["graph", "-m", model, "-o", graph],
                f"save_graph(build_graph({model!r}), {graph!r})",
            ),
            "recognition": (
                ["recognize", test, "-m", model, "--graph", graph],
                f"list(Recognizer({model!r}, {graph!r}).recognize_all({test!r}))",
            ),
        }
        for work, (command, program) in steps.items():
            imports = "from hsmmasr import Recognizer, build_graph, save_graph, save_model, train"
            ways = {
                "command": [*HSMMASR, *command],
                "api": [sys.executable, "-c", f"{imports}; {program}"],
            }
            for way, cost in ((way, measure(words)) for way, words in ways.items()):
                facts = {"task": task.name, "preset": arguments.preset, "work": work, "way": way}
                rows.append(facts | cost.columns | machine())
    publish(rows, arguments.output / "memory.csv", keys=["task", "preset"])


if __name__ == "__main__":
    main()
