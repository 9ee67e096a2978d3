"""Errors on speech that is slower or faster than the training speech, with explicit durations and without.

    python -m recipes.recognition.tempo --an4 an4 --seeds 0 1 2 -o work
    python -m recipes.recognition.tempo --an4 an4 --preset accurate --tempos 0.7 1 -o work

The test split goes through `sox tempo -s`, which keeps the pitch; SoX has to be installed. The models
are those of `recipes.recognition.run`, tuned on the dev speakers.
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

CURVES = {
    "durations": "Explicit durations",
    "geometric": "Geometric durations",
    "durations_fixed": "Explicit durations, no speaking rate",
    "geometric_fixed": "Geometric durations, no speaking rate",
}


def at_tempo(
    corpus: list[hsmmasr.Utterance], tempo: float, folder: Path
) -> list[hsmmasr.Utterance]:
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


def recognizers_of(experiments: Experiments, system: System) -> dict[str, hsmmasr.Recognizer]:
    """Return a recognizer for each of the `CURVES`."""
    recognizers = {}
    for name, variant in (("durations", system), ("geometric", geometric_twin(system))):
        model = experiments.model(variant)
        graph = hsmmasr.build_graph(model)
        fixed_rate = replace(
            model, settings=model.settings.updated({"duration.speaking_rate": False})
        )
        recognizers[name] = hsmmasr.Recognizer(model, graph)
        recognizers[f"{name}_fixed"] = hsmmasr.Recognizer(fixed_rate, graph)
    return recognizers


def plot(table: Path, picture: Path) -> None:
    """Draw the mean errors of the `default` preset against the tempo."""
    with open(table, encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["preset"] == "default"]
    tempos = sorted({float(row["tempo"]) for row in rows})

    figure = new_figure(7, 4)
    axes = figure.subplots()
    for column, label in CURVES.items():
        errors = [
            mean(float(row[column]) for row in rows if float(row["tempo"]) == tempo)
            for tempo in tempos
        ]
        colour = "tab:blue" if column.startswith("durations") else "tab:orange"
        axes.plot(
            tempos, errors, "o:" if column.endswith("fixed") else "o-", color=colour, label=label
        )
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
    parser.add_argument("--preset", default="default")
    parser.add_argument(
        "--tempos", type=float, nargs="+", default=[0.6, 0.7, 0.8, 1, 1.2, 1.35, 1.5]
    )
    arguments = parser.parse_args()
    task = corpora.an4(arguments.an4, with_dev=True)

    rows = []
    for seed in arguments.seeds:
        experiments = Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        recognizers = recognizers_of(experiments, System(arguments.preset, arguments.preset))
        for tempo in map(float, arguments.tempos):
            test = at_tempo(task.test, tempo, experiments.folder / "tempos")
            row = {"preset": arguments.preset, "seed": seed, "tempo": tempo}
            for name, recognizer in recognizers.items():
                row[name] = hsmmasr.score(
                    test, recognizer.recognize_all(test, jobs=arguments.jobs)
                ).error_rate
            rows.append(row)

    publish(rows, arguments.output / "tempo.csv", keys=["preset", "seed", "tempo"])
    if arguments.preset == "default":
        plot(arguments.output / "tempo.csv", arguments.output / "tempo.png")


if __name__ == "__main__":
    main()
