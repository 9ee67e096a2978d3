"""Test the claims of Shiota's thesis, each against its own control.

This writes shiota2012/report.html, with CSV and PNG files beside it, and resumes if it is
interrupted.

    python -m recipes.shiota2012.run --festvox-ru festvox-ru --lm phone-bigram.arpa --an4 an4 \\
        -o work

It has three parts.

`annealing` compares deterministic annealing EM (DAEM) with other ways to start. It has the thesis's
single Gaussians and its schedule: 20 temperatures, of 10 EM steps for one speaker and of 5 for
many. The flat start is the annealed run at β = 1, with the same trees, the same flat parameters and
as many steps. AN4 has no time labels, so its k-means row starts from model-labelled ones: the
alignments of its `default` model.

`bayes` tries maximum-likelihood and Bayesian updates with each criterion for growing the trees.

`trees` compares one decision tree with several.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from itertools import product
from pathlib import Path

from matplotlib.figure import Figure

import hsmmasr
from hsmmasr.config.presets import SMALL_CORPUS
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.results.alignment import format_labels
from recipes import corpora
from recipes.experiment import Experiments, Row, System, Task, make_parser
from recipes.report import Report, draw_accuracy_dots, group_by

PARTS = ("annealing", "bayes", "trees")

# The thesis's schedule of annealing: the number of temperatures, and the EM steps at each.
TEMPERATURES = 20
STEPS_FOR_ONE_SPEAKER = 10
STEPS_FOR_MANY_SPEAKERS = 5

# No system has the extra monophones for alignment, or the durations of whole phones.
PLAIN = System("plain", settings={"model.alignment_components": 0, "duration.phones": False})
# On a small corpus, training would otherwise mix several trees by itself.
ONE_TREE = PLAIN.changed("one tree", {"training.small_minutes": 0})


def annealing_systems(labels: Path, steps: int, exponents: list[float]) -> list[System]:
    """Return the flat start, and then the other ways to start that are compared with it.

    Args:
        labels: A folder with time labels, from which segmental k-means starts.
        steps: The number of EM steps at each temperature.
        exponents: The schedules to try, as exponents in β = (i / I) ** exponent.
    """
    single = ONE_TREE.changed("single", {"mixture.components": 1, "training.tied_passes": 0})
    annealed = single.changed(
        "annealed", {"annealing.temperatures": TEMPERATURES, "annealing.steps": steps}
    )
    joint = annealed.changed("joint", {"tree.structures": "monophone"})
    from_labels = {"training.tied_passes": TEMPERATURES * steps, "training.labels": str(labels)}

    systems = [
        annealed.changed("flat start", {"annealing.states": False}),
        single.changed("k-means from labels", from_labels),
        single.changed("monophones first, few passes", {"training.tied_passes": 1}),
        joint.changed("DAEM-tree", {"annealing.states": False}),
    ]
    for exponent in dict.fromkeys(exponents):
        schedule = {"annealing.exponent": exponent}
        systems.append(annealed.changed(f"DAEM-state, exponent {exponent:g}", schedule))
        systems.append(joint.changed(f"DAEM-joint, exponent {exponent:g}", schedule))
    return systems


def bayes_systems() -> list[System]:
    """Return a system for each pair of an update and a criterion for the trees."""
    systems = []
    for tree_criterion, update in product(("mdl", "cv"), ("ml", "bayes")):
        settings = {"training.criterion": update, "tree.criterion": tree_criterion}
        systems.append(PLAIN.changed(f"{update}, {tree_criterion}", settings))
    return systems


def tree_systems() -> list[System]:
    """Return the steps from one tree to the four that training uses on a small corpus.

    The settings for a small corpus also give more Gaussians. The second system has only those, so
    that the gain from the trees can be told apart.
    """
    more_gaussians = {
        key: value for key, value in SMALL_CORPUS.items() if key.startswith(("mixture", "training"))
    }
    return [
        ONE_TREE,
        ONE_TREE.changed("one tree, more Gaussians, smoothed", more_gaussians),
        PLAIN.changed("four trees with those Gaussians", {}),
    ]


def write_model_labels(experiments: Experiments) -> Path:
    """Align the training split with a `default` model, and return the folder of its labels."""
    folder = experiments.folder / f"labels-{experiments.task.seed}"
    marker = folder / "complete"
    if marker.exists():
        return folder

    aligner = hsmmasr.Aligner(experiments.model(System("default")), strict=True)
    for alignment in aligner.align_all(experiments.task.train, jobs=experiments.jobs):
        if isinstance(alignment, hsmmasr.Alignment):
            write_text(folder / f"{alignment.id}.lab", format_labels(alignment))
    write_text(marker, "")
    return folder


def annealing_systems_for(experiments: Experiments, arguments: Namespace) -> list[System]:
    """Return the `annealing_systems` with the labels and the schedule that suit the task."""
    if experiments.task.name == "an4":
        labels = write_model_labels(experiments)
        return annealing_systems(labels, STEPS_FOR_MANY_SPEAKERS, arguments.exponents)

    labels = corpora.festvox_ru_voice(arguments.festvox_ru) / "lab"
    return annealing_systems(labels, STEPS_FOR_ONE_SPEAKER, arguments.exponents)


def compare_with_first(experiments: Experiments, systems: list[System]) -> list[Row]:
    """Return a row for each system, with its gain over the first."""
    models = [experiments.model(system) for system in systems]

    rows = []
    for system, model in zip(systems, models, strict=True):
        row = experiments.summary_row(system.name, model)
        rows.append(row | experiments.comparison_columns(models[0], model))
    return rows


def objective_rows(experiments: Experiments, system: System) -> list[Row]:
    """Return the temperature and the objective at each EM step of a system's tied model."""
    passes = experiments.model(system).training["passes"]
    tied_passes = [em_pass for em_pass in passes if em_pass["stage"] in ("annealing", "triphones")]
    return [
        {
            "task": experiments.task.name,
            "system": system.name,
            "step": step,
            "beta": em_pass["beta"],
            "log_likelihood": em_pass["objective"],
        }
        for step, em_pass in enumerate(tied_passes, start=1)
    ]


def draw_objectives(rows: list[Row]) -> Figure:
    """Draw each system's objective against the EM step, in a panel for each task."""
    rows_by_task = group_by(rows, "task")
    figure = Figure((4 * len(rows_by_task) + 2.5, 3.5), layout="constrained")
    panels = figure.subplots(1, len(rows_by_task), squeeze=False)[0]

    for axes, (task, task_rows) in zip(panels, rows_by_task.items(), strict=True):
        final_objectives = []
        for system, system_rows in group_by(task_rows, "system").items():
            steps = [row["step"] for row in system_rows]
            objectives = [row["log_likelihood"] for row in system_rows]
            axes.plot(steps, objectives, label=system)
            final_objectives.append(objectives[-1])

        # Show the range in which the systems end, since early steps lie far outside it.
        limits = (min(final_objectives) - 1, max(final_objectives) + 1)
        axes.set(title=task, xlabel="EM step", ylim=limits)

    panels[0].set_ylabel("Log likelihood / β a frame")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", fontsize=8)
    return figure


def write_report(rows_by_part: dict[str, list[Row]], objectives: list[Row], folder: Path) -> None:
    """Write a section for each part that has results, and one for the objectives of annealing."""
    report = Report("Annealing, variational Bayes and multiple trees, after Shiota", folder)

    for part, rows in rows_by_part.items():
        if rows:
            report.add(
                name=part,
                heading=part.capitalize(),
                text=(
                    "Weights are tuned on dev. `fewer errors` is in percent, against each task's "
                    "first row."
                ),
                rows=rows,
                figure=draw_accuracy_dots(rows),
            )

    if objectives:
        report.add(
            name="passes",
            heading="Objective",
            text=(
                "The EM steps of the tied model. Objectives at different temperatures cannot be "
                "compared."
            ),
            rows=objectives,
            figure=draw_objectives(objectives),
            table=False,
        )
    print(f"Wrote {report.path}")


def add_arguments(parser: ArgumentParser) -> None:
    """Add this recipe's own options."""
    parser.add_argument("--festvox-ru", type=Path, help="Debian's package, unpacked")
    parser.add_argument(
        "--minutes",
        type=int,
        nargs="+",
        default=[10, 30, 80],
        help="amounts of it to train on; `bayes` runs on all, and the other parts on the first",
    )
    parser.add_argument(
        "--lm", type=Path, help="its phone ARPA model (default: a trigram of the training data)"
    )
    parser.add_argument("--an4", type=Path, help="the repository cmusphinx/an4")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument(
        "--anneal-an4",
        action="store_true",
        help="run `annealing` on AN4 too, which takes half an hour for each seed",
    )
    parser.add_argument(
        "--exponents",
        type=float,
        nargs="+",
        default=[1, 4],
        help="the schedules to try, as exponents in β = (i / I) ** exponent",
    )


def read_tasks(arguments: Namespace) -> list[Task]:
    """Return a task for each amount of festvox-ru, and then AN4, as far as they were given."""
    tasks = []
    if arguments.festvox_ru:
        for minutes in arguments.minutes:
            tasks.append(corpora.festvox_ru(arguments.festvox_ru, arguments.lm, minutes))
    if arguments.an4:
        tasks.append(corpora.an4(arguments.an4, with_dev=True))
    return tasks


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    add_arguments(parser)
    arguments = parser.parse_args()
    tasks = read_tasks(arguments)
    if not tasks:
        parser.error("give --festvox-ru, --an4 or both")

    rows_by_part: dict[str, list[Row]] = {part: [] for part in arguments.parts}
    objectives = []
    for task, seed in product(tasks, arguments.seeds):
        experiments = Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        is_first_task = task is tasks[0]
        is_an4 = task.name == "an4"

        if "bayes" in arguments.parts:
            rows_by_part["bayes"] += compare_with_first(experiments, bayes_systems())

        if "trees" in arguments.parts and is_first_task and not is_an4:
            rows_by_part["trees"] += compare_with_first(experiments, tree_systems())

        if "annealing" in arguments.parts and (is_first_task or (is_an4 and arguments.anneal_an4)):
            systems = annealing_systems_for(experiments, arguments)
            rows_by_part["annealing"] += compare_with_first(experiments, systems)
            if seed == arguments.seeds[0]:
                for system in systems:
                    objectives += objective_rows(experiments, system)

    write_report(rows_by_part, objectives, arguments.output / "shiota2012")


if __name__ == "__main__":
    main()
