"""The errors of each preset, what explicit durations add to it, and how well its confidences are calibrated.

Each preset is trained and tuned twice, as it is and with `duration.family=geometric`. Give any of the corpora.

    python -m recipes.recognition.run --an4 an4 --festvox-ru festvox-ru --phone-lm phone-bigram.arpa \\
        --librispeech train-clean-5 --lexicon lexicon.txt --lm trigram-20k.arpa.gz --seeds 0 1 2 -o work

`gap_p` is how often a random division of dev and test together shows two gains as far apart as theirs.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

import hsmmasr
from hsmmasr.evaluation.calibration import (
    calibration_error,
    mark_correct_words,
    normalized_cross_entropy,
)
from hsmmasr.evaluation.comparison import error_interval
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish

DIVISIONS = 10_000


def judged(experiments: Experiments, model: hsmmasr.Model, split: str) -> dict[str, np.ndarray]:
    """The words and errors of each utterance, and each recognized word's confidence and whether it is right."""
    found: dict[str, list[Any]] = {
        "counts": [],
        "words": [],
        "errors": [],
        "confidences": [],
        "right": [],
    }
    heard = experiments.heard(model, split)
    for utterance in getattr(experiments.task, split):
        words = [text for text, _ in heard.get(utterance.id, ())]
        counts = hsmmasr.score({"": " ".join(utterance.words)}, {"": " ".join(words)})
        found["counts"].append(counts)
        found["words"].append(counts.reference_length)
        found["errors"].append(counts.errors)
        found["confidences"] += [confidence for _, confidence in heard.get(utterance.id, ())]
        found["right"] += list(
            mark_correct_words(*map(model.lexicon.canonical, (utterance.words, words)))
        )
    return {name: np.array(values) for name, values in found.items()}


def gain(errors: np.ndarray) -> np.ndarray:
    """In percent. errors: (2, ..., utterances), the baseline's first."""
    baseline, ours = errors.sum(axis=-1)
    return 100 * (1 - ours / baseline)


def errors_of(experiments: Experiments, system: System) -> dict[str, Any]:
    model = experiments.model(system)
    test = judged(experiments, model, "test")
    low, high = error_interval(list(test["counts"]))
    return {
        "cpu_seconds": model.training["cpu_seconds"],
        "test_hsmm": 100 * test["errors"].sum() / test["words"].sum(),
        "test_low": low,
        "test_high": high,
        "calibration_error": calibration_error(test["confidences"], test["right"]),
        "cross_entropy": normalized_cross_entropy(test["confidences"], test["right"]),
    }


def geometric_twin(system: System) -> System:
    # In the paper, the HMM's transitions have no weight. Here every baseline gets the tuning that the HSMM gets.
    geometric = {
        "duration.family": "geometric",
        "training.tune_transitions": True,
        "model.alignment_components": 0,
    }
    return system.changed(f"{system.name}, geometric", geometric)


def gains_of(experiments: Experiments, system: System) -> dict[str, Any]:
    baseline, facts = geometric_twin(system), {"baseline": "geometric"}
    errors, random = [], np.random.default_rng(0)
    for split in ("dev", "test"):
        theirs, ours = (
            judged(experiments, experiments.model(each), split) for each in (baseline, system)
        )
        errors.append(np.stack([theirs["errors"], ours["errors"]]))
        facts[f"{split}_geometric"] = 100 * theirs["errors"].sum() / theirs["words"].sum()
        facts[f"{split}_gain"] = gain(errors[-1])
    both, count = np.hstack(errors), errors[0].shape[1]
    resampled = errors[1][
        :, random.integers(errors[1].shape[1], size=(DIVISIONS, errors[1].shape[1]))
    ]
    facts["test_gain_low"], facts["test_gain_high"] = np.percentile(gain(resampled), [2.5, 97.5])
    divided = both[:, random.permuted(np.tile(np.arange(both.shape[1]), (DIVISIONS, 1)), axis=1)]
    gaps = np.abs(gain(divided[..., :count]) - gain(divided[..., count:]))
    return facts | {
        "pooled_gain": gain(both),
        "gap_p": np.mean(gaps >= abs(facts["dev_gain"] - facts["test_gain"])),
    }


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    corpora.add_arguments(parser)
    parser.add_argument("--presets", nargs="+", default=["default", "accurate"])
    parser.add_argument(
        "--no-baseline", action="store_true", help="leave out the geometric one, and half the time"
    )
    arguments = parser.parse_args()
    for task, preset, seed in product(
        corpora.tasks_of(parser, arguments), arguments.presets, arguments.seeds
    ):
        experiments, system = (
            Experiments(task.rerun(seed), arguments.output, arguments.jobs),
            System(preset, preset),
        )
        row = {"task": task.name, "preset": preset, "seed": seed} | errors_of(experiments, system)
        row |= {} if arguments.no_baseline else gains_of(experiments, system)
        publish([row], arguments.output / "recognition.csv", keys=["task", "preset", "seed"])


if __name__ == "__main__":
    main()
