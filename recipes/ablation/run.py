"""Measure what each part of the `accurate` preset contributes, to the HSMM and to the HMM.

    python -m recipes.ablation.run --an4 an4 --seeds 0 1 2 -o work [--network]

The first rows add one part at a time. The rest are alternatives, each of which changes one thing in
the last of those. All figures are error rates on dev data, after tuning on it, without the
durations of whole phones and without minimum-risk decoding.
"""

from __future__ import annotations

from itertools import product

from hsmmasr.config.presets import PRESETS
from recipes import corpora
from recipes.experiment import Experiments, Row, Settings, System, make_parser, publish

# The parts of `accurate` in the order in which they are added, each with the settings it takes.
PARTS: dict[str, tuple[str, ...]] = {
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

# Each of these is tried on the system that has all the `PARTS`.
ALTERNATIVES: dict[str, Settings] = {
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

NO_RESCORING = {"duration.phones": False, "search.minimum_risk": False}
WITH_NETWORK = System("neural network", "accurate", NO_RESCORING)


def cumulative_systems() -> list[System]:
    """Return a system for each of the `PARTS`, which has that part and all those before it."""
    accurate = PRESETS["accurate"]
    system = System("", settings={"model.alignment_components": 0, **NO_RESCORING})

    systems = []
    for name, keys in PARTS.items():
        system = system.changed(name, {key: accurate[key] for key in keys})
        systems.append(system)
    return systems


def systems_by_kind(*, network: bool) -> dict[str, list[System]]:
    """Return the systems to train, under "HSMM" and "HMM". Only the HSMM has the alternatives."""
    steps = cumulative_systems()
    alternatives = [steps[-1].changed(name, change) for name, change in ALTERNATIVES.items()]
    if network:
        steps.append(WITH_NETWORK)
        alternatives.append(WITH_NETWORK.changed("network without MMI", {"neural.mmi_share": 0}))

    geometric = [system.changed(system.name, {"duration.family": "geometric"}) for system in steps]
    return {"HSMM": steps + alternatives, "HMM": geometric}


def dev_error_row(experiments: Experiments, system: System, kind: str) -> Row:
    """Train a system, and return its error rate on dev data."""
    model = experiments.model(system)
    return {
        "task": experiments.task.name,
        "seed": experiments.task.seed,
        "step": system.name,
        "kind": kind,
        "errors": model.training["tuned_error_rate"],
    }


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    corpora.add_arguments(parser)
    parser.add_argument(
        "--network",
        action="store_true",
        help="add the rows with a neural network, which take the longest",
    )
    arguments = parser.parse_args()

    for task, seed in product(corpora.tasks_of(parser, arguments), arguments.seeds):
        experiments = Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        rows = []
        for kind, systems in systems_by_kind(network=arguments.network).items():
            rows += [dev_error_row(experiments, system, kind) for system in systems]
        publish(rows, arguments.output / "ablation.csv", keys=["task", "seed"])


if __name__ == "__main__":
    main()
