"""What each part of the `accurate` preset contributes, and what else was tried, for the HSMM and the HMM.

    python -m recipes.ablation.run --an4 an4 --seeds 0 1 2 -o work [--network]

All figures are error rates on dev data, after tuning on it, without whole phones' durations or minimum risk. The first
rows add one part at a time. The rest change one thing in the last of them.
"""

from __future__ import annotations

from itertools import product

from hsmmasr.config.presets import PRESETS
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish

ACCURATE = PRESETS["accurate"]
PARTS = {
    "default": (),
    "LDA, MLLT, speaker means": ("features.normalization", "transform.splice", "tree.mdl_weight"),
    "speaker-adaptive training": ("transform.speakers", "transform.passes"),
    "word position, pronunciation and pause probabilities": (
        "tree.word_position",
        "lexicon.learn_probabilities",
    ),
    "gamma durations, a wider search": (
        "duration.family",
        "duration.bound",
        "tree.duration_mdl_weight",
        "search.beam",
        "search.max_active",
    ),
}
STATES_ONLY = {"duration.phones": False, "search.minimum_risk": False}
PRESET = System("neural network", "accurate", STATES_ONLY)
TRIED = {
    "log-normal durations": {"duration.family": "lognormal"},
    "no speaking rate": {"duration.speaking_rate": False},
    "Bayesian priors": {"training.criterion": "bayes"},
    "four states": {"model.states": 4},
    "speed perturbation": {
        "training.speed_perturbation": 0.1,
        "mixture.frames_per_gaussian": 150,
        "tree.mdl_weight": 3.5,
    },
}


def systems_of(network: bool) -> list[tuple[System, str]]:
    """Each with its kind."""
    system, ladder = System("", settings={"model.alignment_components": 0} | STATES_ONLY), []
    for name, keys in PARTS.items():
        ladder.append(system := system.changed(name, {key: ACCURATE[key] for key in keys}))
    tried = [system.changed(name, change) for name, change in TRIED.items()]
    if network:
        ladder.append(PRESET)
        tried.append(PRESET.changed("network without MMI", {"neural.mmi_share": 0}))
    geometric = [each.changed(each.name, {"duration.family": "geometric"}) for each in ladder]
    return [(each, "HSMM") for each in ladder + tried] + [(each, "HMM") for each in geometric]


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    corpora.add_arguments(parser)
    parser.add_argument(
        "--network", action="store_true", help="add the rows with one, which take the longest"
    )
    arguments = parser.parse_args()
    for task, seed in product(corpora.tasks_of(parser, arguments), arguments.seeds):
        experiments, rows = Experiments(task.rerun(seed), arguments.output, arguments.jobs), []
        for system, kind in systems_of(arguments.network):
            errors = experiments.model(system).training["tuned_error_rate"]
            rows.append(
                {
                    "task": task.name,
                    "seed": seed,
                    "step": system.name,
                    "kind": kind,
                    "errors": errors,
                }
            )
        publish(rows, arguments.output / "ablation.csv", keys=["task", "seed"])


if __name__ == "__main__":
    main()
