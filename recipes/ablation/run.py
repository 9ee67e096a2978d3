"""What each part of the `accurate` preset contributes, and what else was tried, for the HSMM and the HMM.

    python -m recipes.ablation.run --festvox-ru festvox-ru --lm phone-bigram.arpa --an4 an4 -o work/ablation

All figures are error rates on dev data, after tuning on it. The first rows add one part at a time. The rest change
one thing, in the preset or in its Gaussian part, on the first corpus only.
"""

from __future__ import annotations

from pathlib import Path

from hsmmasr.config.presets import PRESETS
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish

ACCURATE = PRESETS["accurate"]
PARTS = {
    "default": (),
    "+ LDA, MLLT, speaker means": ("features.normalization", "transform.splice", "tree.mdl_weight"),
    "+ speaker-adaptive training": ("transform.speakers", "transform.passes"),
    "+ word position, pronunciation and pause probabilities": ("tree.word_position", "lexicon.learn_probabilities"),
    "+ gamma durations, a wider search": (
        "duration.family",
        "duration.bound",
        "tree.duration_mdl_weight",
        "search.beam",
        "search.max_active",
    ),
}
STATES_ONLY = {"duration.phones": False, "search.minimum_risk": False}
PRESET = System("+ neural network", "accurate", STATES_ONLY)
TRIED = {
    "log-normal durations": {"duration.family": "lognormal"},
    "speaking rate": {"duration.speaking_rate": True},
    "Bayesian priors": {"training.criterion": "bayes"},
    "four states": {"model.states": 4},
    "speed perturbation": {
        "training.speed_perturbation": 0.1,
        "mixture.frames_per_gaussian": 150,
        "tree.mdl_weight": 3.5,
    },
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--festvox-ru", type=Path)
    parser.add_argument("--lm", type=Path, help="for festvox-ru")
    parser.add_argument("--an4", type=Path)
    arguments = parser.parse_args()
    tasks = [corpora.an4(arguments.an4, with_dev=True)] if arguments.an4 else []
    tasks += [corpora.festvox_ru(arguments.festvox_ru, arguments.lm)] if arguments.festvox_ru else []
    system, ladder = System("", settings={"model.alignment_components": 0} | STATES_ONLY), []
    for name, keys in PARTS.items():
        ladder.append(system := system.changed(name, {key: ACCURATE[key] for key in keys}))
    ladder.append(PRESET)
    tried = (system.changed(f"no network, {name}", change) for name, change in TRIED.items())
    systems = [*ladder, PRESET.changed("no MMI", {"neural.mmi_share": 0}), *tried]
    rows = [{"system": each.name} for each in systems]
    for experiments in (Experiments(task, arguments.output, arguments.jobs) for task in tasks):
        for row, each in zip(rows, systems, strict=True):
            kinds = {"HSMM": each, "HMM": each.changed(f"{each.name}, HMM", {"duration.family": "geometric"})}
            for kind, own in kinds.items():
                wanted = each in ladder or (kind == "HSMM" and experiments.task is tasks[0])
                row[f"{experiments.task.name} {kind}"] = (
                    experiments.model(own).training["tuned_error_rate"] if wanted else ""
                )
    publish(rows, arguments.output / "ablation.csv")


if __name__ == "__main__":
    main()
