"""The comparison of Shiota's thesis: flat start, time labels, annealing and multiple trees, each under maximum
likelihood and under variational Bayes. Writes report.html with CSV and PNG files beside it, and resumes.

    python -m recipes.shiota2012.run --festvox-ru festvox-ru --lm phone-bigram.arpa --an4 an4 -o work/shiota

Every method gets the same number of EM steps on the tied model, then the `default` preset's mixtures.
AN4 has no time labels, so its `labels` rows start from the alignments of its `default` model: model-labelled.
"""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

import hsmmasr
from hsmmasr.config.presets import SMALL_CORPUS
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.results.alignment import format_labels
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser
from recipes.report import Report, Rows, accuracy_dots

TEMPERATURES, STEPS = 5, 2
TIED_PASSES = 1
ONE_TREE = {"training.small_minutes": 0, "model.alignment_components": 0}
FLAT = ONE_TREE | {"training.tied_passes": TEMPERATURES * STEPS + TIED_PASSES}
ANNEALED = ONE_TREE | {
    "annealing.temperatures": TEMPERATURES,
    "annealing.steps": STEPS,
    "training.tied_passes": TIED_PASSES,
}
JOINT = ANNEALED | {"tree.structures": "monophone", "annealing.structure_stop": 1.0, "annealing.decoding": "best"}
ALL_TREES = JOINT | {"annealing.decoding": "all", "annealing.structure_stop": 0.5}
SMALL_SIZES = {key: value for key, value in SMALL_CORPUS.items() if key.startswith(("mixture", "training"))}
BAYES = {"training.criterion": "bayes"}
# Evidence differs by about 100,000 between the trees, so a steep schedule is what keeps Q(m) moving.
ESTIMATED = {"annealing.structure_posterior": "estimated", "annealing.structure_exponent": 16}


def systems(labels: Path, *, every: bool) -> list[System]:
    """The four methods under both criteria, and with `every` the variants too."""
    methods = {
        "flat start": FLAT,
        "labels": FLAT | {"training.labels": str(labels)},
        "DAEM-state": ANNEALED,
        "DAEM-joint": JOINT,
    }
    chosen = [System(f"ML, {name}", settings=settings) for name, settings in methods.items()]
    methods["DAEM-joint"] = JOINT | ESTIMATED
    chosen += [System(f"Bayes, {name}", settings=settings | BAYES) for name, settings in methods.items()]
    variants = {
        "ML, DAEM-tree": JOINT | {"annealing.states": False},
        "ML, DAEM-joint, all trees": ALL_TREES,
        "Bayes, DAEM-joint, all trees": ALL_TREES | BAYES,
        "Bayes, flat start, predictive": FLAT | BAYES | {"bayes.decoding": "predictive"},
        "ML, flat start, few passes": ONE_TREE,
        "ML, one tree, small-corpus sizes": ONE_TREE | SMALL_SIZES,
        "ML, four trees (small-corpus default)": {},
        "ML, four trees, DAEM-joint": SMALL_CORPUS | ANNEALED | {"annealing.decoding": "all"},
    }
    return chosen + [System(name, settings=settings) for name, settings in variants.items() if every]


def model_labels(experiments: Experiments) -> Path:
    folder = experiments.folder / "labels"
    if not (folder / "complete").exists():
        aligner = hsmmasr.Aligner(experiments.model(System("default")), strict=True)
        for alignment in aligner.align_all(experiments.task.train, jobs=experiments.jobs):
            if isinstance(alignment, hsmmasr.Alignment):
                write_text(folder / f"{alignment.id}.lab", format_labels(alignment))
        write_text(folder / "complete", "")
    return folder


def compare(experiments: Experiments, chosen: list[System]) -> tuple[Rows, Rows]:
    """A row for each system, and one for each of its passes over the tied model with single Gaussians."""
    models, rows, passes = {system.name: experiments.model(system) for system in chosen}, [], []
    drawn = list(models)[:8]
    for name, model in models.items():
        against_labels = {
            f"{key}_vs_labels": value for key, value in experiments.against(models["ML, labels"], model).items()
        }
        rows.append(
            experiments.row(name, model) | experiments.against(models["ML, flat start"], model) | against_labels
        )
        tied = [
            each for each in model.training["passes"] if each["stage"] in ("annealing", "triphones") and name in drawn
        ]
        for step, each in enumerate(tied, 1):
            facts = {
                "step": step,
                "beta": each["beta"],
                "objective": each["objective"],
                "main_tree": each["posterior"][0],
            }
            passes.append({"task": experiments.task.name, "system": name, **facts})
    return rows, passes


def draw_passes(passes: Rows) -> Figure:
    tasks = list(dict.fromkeys(row["task"] for row in passes))
    figure = Figure((3.2 * len(tasks) + 2.5, 7.5), layout="constrained")
    for task, panels in zip(tasks, figure.subplots(3, len(tasks), squeeze=False).T, strict=True):
        for index, system in enumerate(dict.fromkeys(row["system"] for row in passes if row["task"] == task)):
            own = [row for row in passes if (row["task"], row["system"]) == (task, system)]
            known, bayes = [row for row in own if row["objective"] is not None], system.startswith("Bayes")
            style = {"color": f"C{index % 4}", "linestyle": "--" if bayes else "-"}
            panels[int(bayes)].plot(
                [row["step"] for row in known], [row["objective"] for row in known], label=system, **style
            )
            if own[0]["main_tree"] < 1:
                panels[2].plot([row["step"] for row in own], [row["main_tree"] for row in own], **style)
        for axes in panels[:2]:
            last = [line.get_ydata()[-1] for line in axes.lines]
            axes.set_ylim(min(last) - 2, max(last) + 1)
        panels[0].set_title(task)
        panels[2].set(xlabel="EM step", ylim=(0.45, 1.02))
    for axes, label in zip(
        figure.axes[:: len(tasks)], ("Log likelihood / β a frame", "−Free energy a frame", "Q(main tree)"), strict=True
    ):
        axes.set_ylabel(label)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines if line.get_label()[0] != "_"}
    figure.legend(lines.values(), lines.keys(), loc="outside right center", fontsize=8)
    return figure


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--festvox-ru", type=Path, help="Debian's package, unpacked")
    parser.add_argument("--minutes", type=int, nargs="+", default=[10, 30, 80], help="the first gets the variants too")
    parser.add_argument("--lm", type=Path, help="its phone ARPA model (default: a trigram of the training data)")
    parser.add_argument("--an4", type=Path, help="the repository cmusphinx/an4")
    arguments = parser.parse_args()
    results = []
    for minutes in arguments.minutes if arguments.festvox_ru else ():
        experiments = Experiments(
            corpora.festvox_ru(arguments.festvox_ru, arguments.lm, minutes), arguments.output, arguments.jobs
        )
        labels = corpora.festvox_ru_voice(arguments.festvox_ru) / "lab"
        results.append(compare(experiments, systems(labels, every=minutes == arguments.minutes[0])))
    if arguments.an4:
        experiments = Experiments(corpora.an4(arguments.an4, with_dev=True), arguments.output, arguments.jobs)
        results.append(compare(experiments, systems(model_labels(experiments), every=False)))
    if not results:
        parser.error("give --festvox-ru, --an4 or both")
    rows, passes = ([row for result in results for row in result[part]] for part in range(2))
    report = Report("Annealing, variational Bayes and multiple trees, after Shiota", arguments.output)
    text = (
        "Weights are tuned on dev. `fewer errors` is in percent, against the ML flat start and against ML from labels."
    )
    report.add("errors", "Errors", text, rows, accuracy_dots(rows))
    text = "The EM steps of the tied model. Objectives at different temperatures cannot be compared."
    report.add("passes", "Objective and Q(m)", text, passes, draw_passes(passes), table=False)
    print(f"Wrote {arguments.output / 'report.html'}")


if __name__ == "__main__":
    main()
