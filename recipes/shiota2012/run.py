"""The claims of Shiota's thesis, each against its own control. Writes shiota2012/report.html with CSV and PNG files
beside it, and resumes.

    python -m recipes.shiota2012.run --festvox-ru festvox-ru --lm phone-bigram.arpa --an4 an4 -o work

`annealing` has the thesis's schedule, 20 temperatures of 10 EM steps for one speaker and of 5 for many, and its single
Gaussians. The flat start is the annealed run at β = 1: the same trees, the same flat parameters, as many steps.
AN4 has no time labels, so its k-means row starts from the alignments of its `default` model: model-labelled.
`bayes` crosses the update with the criterion of the trees. `trees` compares one tree with several.
"""

from __future__ import annotations

from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

import hsmmasr
from hsmmasr.config.presets import SMALL_CORPUS
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.results.alignment import format_labels
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser
from recipes.report import Report, Rows, accuracy_dots

PARTS = "annealing", "bayes", "trees"
TEMPERATURES, STEPS_FOR_ONE, STEPS_FOR_MANY = 20, 10, 5
PLAIN = {"model.alignment_components": 0, "duration.phones": False}
ONE_TREE = PLAIN | {"training.small_minutes": 0}


def annealing_systems(labels: Path, steps: int, exponents: list[float]) -> list[System]:
    single = ONE_TREE | {"mixture.components": 1, "training.tied_passes": 0}
    annealed = single | {"annealing.temperatures": TEMPERATURES, "annealing.steps": steps}
    joint = annealed | {"tree.structures": "monophone"}
    systems = {
        "flat start": annealed | {"annealing.states": False},
        "k-means from labels": single
        | {"training.tied_passes": TEMPERATURES * steps, "training.labels": str(labels)},
        "monophones first, few passes": single | {"training.tied_passes": 1},
        "DAEM-tree": joint | {"annealing.states": False},
    }
    for exponent in exponents:
        systems[f"DAEM-state, exponent {exponent:g}"] = annealed | {"annealing.exponent": exponent}
        systems[f"DAEM-joint, exponent {exponent:g}"] = joint | {"annealing.exponent": exponent}
    return [System(name, settings=settings) for name, settings in systems.items()]


def bayes_systems() -> list[System]:
    return [
        System(
            f"{update}, {trees}",
            settings=PLAIN | {"training.criterion": update, "tree.criterion": trees},
        )
        for trees in ("mdl", "cv")
        for update in ("ml", "bayes")
    ]


def tree_systems() -> list[System]:
    sizes = {
        key: value for key, value in SMALL_CORPUS.items() if key.startswith(("mixture", "training"))
    }
    return [
        System("one tree", settings=ONE_TREE),
        System("one tree, more Gaussians, smoothed", settings=ONE_TREE | sizes),
        System("four trees with those Gaussians", settings=PLAIN),
    ]


def model_labels(experiments: Experiments) -> Path:
    folder = experiments.folder / f"labels-{experiments.task.seed}"
    if not (folder / "complete").exists():
        aligner = hsmmasr.Aligner(experiments.model(System("default")), strict=True)
        for alignment in aligner.align_all(experiments.task.train, jobs=experiments.jobs):
            if isinstance(alignment, hsmmasr.Alignment):
                write_text(folder / f"{alignment.id}.lab", format_labels(alignment))
        write_text(folder / "complete", "")
    return folder


def compare(experiments: Experiments, systems: list[System]) -> Rows:
    """Each against the first."""
    models = [experiments.model(system) for system in systems]
    return [
        experiments.row(system.name, model) | experiments.against(models[0], model)
        for system, model in zip(systems, models, strict=True)
    ]


def passes_of(experiments: Experiments, systems: list[System]) -> Rows:
    rows = []
    for system in systems:
        passes = experiments.model(system).training["passes"]
        for step, each in enumerate(
            (each for each in passes if each["stage"] in ("annealing", "triphones")), 1
        ):
            facts = {"step": step, "beta": each["beta"], "log_likelihood": each["objective"]}
            rows.append({"task": experiments.task.name, "system": system.name, **facts})
    return rows


def draw_passes(passes: Rows) -> Figure:
    tasks = list(dict.fromkeys(row["task"] for row in passes))
    figure = Figure((4 * len(tasks) + 2.5, 3.5), layout="constrained")
    for task, axes in zip(tasks, figure.subplots(1, len(tasks), squeeze=False)[0], strict=True):
        for system in dict.fromkeys(row["system"] for row in passes if row["task"] == task):
            own = [row for row in passes if (row["task"], row["system"]) == (task, system)]
            axes.plot(
                [row["step"] for row in own], [row["log_likelihood"] for row in own], label=system
            )
        last = [line.get_ydata()[-1] for line in axes.lines]
        axes.set(title=task, xlabel="EM step", ylim=(min(last) - 1, max(last) + 1))
    figure.axes[0].set_ylabel("Log likelihood / β a frame")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8
    )
    return figure


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    parser.add_argument("--festvox-ru", type=Path, help="Debian's package, unpacked")
    parser.add_argument(
        "--minutes", type=int, nargs="+", default=[10, 30, 80], help="only `bayes` runs on them all"
    )
    parser.add_argument(
        "--lm", type=Path, help="its phone ARPA model (default: a trigram of the training data)"
    )
    parser.add_argument("--an4", type=Path, help="the repository cmusphinx/an4")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument(
        "--anneal-an4", action="store_true", help="it takes half an hour for each seed"
    )
    parser.add_argument(
        "--exponents", type=float, nargs="+", default=[1, 4], help="of β = (i / I) ** exponent"
    )
    arguments = parser.parse_args()
    tasks = [
        corpora.festvox_ru(arguments.festvox_ru, arguments.lm, n)
        for n in arguments.minutes
        if arguments.festvox_ru
    ]
    tasks += [corpora.an4(arguments.an4, with_dev=True)] if arguments.an4 else []
    if not tasks:
        parser.error("give --festvox-ru, --an4 or both")
    rows: dict[str, Rows] = {part: [] for part in arguments.parts}
    passes: Rows = []
    for task, seed in product(tasks, arguments.seeds):
        experiments, many = (
            Experiments(task.rerun(seed), arguments.output, arguments.jobs),
            task.name == "an4",
        )
        if "bayes" in rows:
            rows["bayes"] += compare(experiments, bayes_systems())
        if "trees" in rows and task is tasks[0] and not many:
            rows["trees"] += compare(experiments, tree_systems())
        if "annealing" in rows and (task is tasks[0] or (many and arguments.anneal_an4)):
            labels = (
                model_labels(experiments)
                if many
                else corpora.festvox_ru_voice(arguments.festvox_ru) / "lab"
            )
            systems = annealing_systems(
                labels, STEPS_FOR_MANY if many else STEPS_FOR_ONE, arguments.exponents
            )
            rows["annealing"] += compare(experiments, systems)
            passes += passes_of(experiments, systems) if seed == arguments.seeds[0] else []
    report = Report(
        "Annealing, variational Bayes and multiple trees, after Shiota",
        arguments.output / "shiota2012",
    )
    text = "Weights are tuned on dev. `fewer errors` is in percent, against each task's first row."
    for part, own in rows.items():
        if own:
            report.add(part, part.capitalize(), text, own, accuracy_dots(own))
    if passes:
        text = "The EM steps of the tied model. Objectives at different temperatures cannot be compared."
        report.add("passes", "Objective", text, passes, draw_passes(passes), table=False)
    print(f"Wrote {report.path}")


if __name__ == "__main__":
    main()
