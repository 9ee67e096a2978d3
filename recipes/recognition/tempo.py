"""Measure errors on slowed and hurried speech, with explicit durations and without.

    python -m recipes.recognition.tempo --an4 an4 --seeds 0 1 2 -o work
    python -m recipes.recognition.tempo --an4 an4 --preset accurate --tempos 0.7 1 -o work

The test split goes through `sox tempo -s`, which keeps the pitch, so SoX has to be installed. The
models are those of `recipes.recognition.run`, tuned on the dev speakers.
"""

from __future__ import annotations

import csv
import subprocess
from dataclasses import replace
from pathlib import Path
from statistics import mean

import hsmmasr
from hsmmasr.evaluation.plots import new_figure
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish
from recipes.recognition.run import geometric_twin

# The label of each column of the results. A fixed recognizer does not estimate the speaking rate.
CURVES = {
    "durations": "Explicit durations",
    "geometric": "Geometric durations",
    "durations_fixed": "Explicit durations, no speaking rate",
    "geometric_fixed": "Geometric durations, no speaking rate",
}


def at_tempo(
    corpus: list[hsmmasr.Utterance], tempo: float, folder: Path
) -> list[hsmmasr.Utterance]:
    """Return the corpus at a multiple of its tempo. The changed recordings are kept in `folder`."""
    if tempo == 1:
        return corpus

    folder.mkdir(parents=True, exist_ok=True)
    copies = []
    for number, utterance in enumerate(corpus):
        path = folder / f"{tempo}-{number}.wav"
        if not path.exists():
            # With -R, the dither is the same on each run.
            subprocess.run(
                ["sox", "-R", "-V1", utterance.path, path, "tempo", "-s", str(tempo)], check=True
            )
        copies.append(replace(utterance, path=path))
    return copies


def make_recognizers(experiments: Experiments, system: System) -> dict[str, hsmmasr.Recognizer]:
    """Return a recognizer for each of the `CURVES`."""
    variants = {"durations": system, "geometric": geometric_twin(system)}

    recognizers = {}
    for column, variant in variants.items():
        model = experiments.model(variant)
        graph = hsmmasr.build_graph(model)
        recognizers[column] = hsmmasr.Recognizer(model, graph)

        fixed_settings = model.settings.updated({"duration.speaking_rate": False})
        fixed_model = replace(model, settings=fixed_settings)
        recognizers[f"{column}_fixed"] = hsmmasr.Recognizer(fixed_model, graph)
    return recognizers


def plot(results: Path, picture: Path) -> None:
    """Draw the `default` preset's errors against the tempo, as the mean over the seeds."""
    rows_by_tempo: dict[float, list[dict[str, str]]] = {}
    with open(results, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["preset"] == "default":
                rows_by_tempo.setdefault(float(row["tempo"]), []).append(row)
    tempos = sorted(rows_by_tempo)

    figure = new_figure(7, 4)
    axes = figure.subplots()
    for column, label in CURVES.items():
        errors = []
        for tempo in tempos:
            errors.append(mean(float(row[column]) for row in rows_by_tempo[tempo]))

        colour = "tab:blue" if column.startswith("durations") else "tab:orange"
        style = "o:" if column.endswith("fixed") else "o-"
        axes.plot(tempos, errors, style, color=colour, label=label)

    axes.set(
        xlabel="Tempo, relative to the recording's own",
        ylabel="Word errors (%)",
        xticks=tempos,
        ylim=(0, None),
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(picture, dpi=90)


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    parser.add_argument(
        "--an4", type=Path, required=True, help="a clone of the repository cmusphinx/an4"
    )
    parser.add_argument("--preset", default="default", help="the preset to train")
    parser.add_argument(
        "--tempos",
        type=float,
        nargs="+",
        default=[0.6, 0.7, 0.8, 1.0, 1.2, 1.35, 1.5],
        help="the tempos to test at, where less than 1 is slower",
    )
    arguments = parser.parse_args()
    task = corpora.an4(arguments.an4, with_dev=True)
    system = System(name=arguments.preset, preset=arguments.preset)

    rows = []
    for seed in arguments.seeds:
        experiments = Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        recognizers = make_recognizers(experiments, system)

        for tempo in arguments.tempos:
            test = at_tempo(task.test, tempo, experiments.folder / "tempos")
            row = {"preset": arguments.preset, "seed": seed, "tempo": tempo}
            for column, recognizer in recognizers.items():
                results = recognizer.recognize_all(test, jobs=arguments.jobs)
                row[column] = hsmmasr.score(test, results).error_rate
            rows.append(row)

    results_file = arguments.output / "tempo.csv"
    publish(rows, results_file, keys=["preset", "seed", "tempo"])
    if arguments.preset == "default":
        plot(results_file, arguments.output / "tempo.png")


if __name__ == "__main__":
    main()
