"""Measure each preset's errors, its gain from explicit durations, and its confidences' calibration.

Each preset is trained and tuned twice, as it is and with `duration.family=geometric`. Give any of
the corpora.

    python -m recipes.recognition.run --an4 an4 --festvox-ru festvox-ru \\
        --phone-lm phone-bigram.arpa --librispeech train-clean-5 --lexicon lexicon.txt \\
        --lm trigram-20k.arpa.gz --seeds 0 1 2 -o work

A gain is the percentage of the geometric baseline's errors that explicit durations save. `gap_p`
tests whether the gains on dev and on test differ. It is how often a random division of their
utterances gives two gains that are at least as far apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

import hsmmasr
from hsmmasr.evaluation.calibration import (
    calibration_error,
    mark_correct_words,
    normalized_cross_entropy,
)
from hsmmasr.evaluation.comparison import error_interval
from recipes import corpora
from recipes.experiment import (
    Experiments,
    Row,
    System,
    count_text_errors,
    make_parser,
    publish,
    transcript_of,
)

# The number of random draws in the bootstrap and in the permutation test. More would make their
# figures steadier, and take more memory.
DRAWS = 10_000


@dataclass(frozen=True)
class ScoredSplit:
    """How well a model recognized one split.

    Attributes:
        counts: The errors of each utterance.
        confidences: (words,) The confidence of each recognized word.
        is_correct: (words,) Whether that word is correct.
    """

    counts: list[hsmmasr.ErrorCounts]
    confidences: np.ndarray
    is_correct: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The number of errors in each utterance."""
        return np.array([counts.errors for counts in self.counts])

    @property
    def error_rate(self) -> float:
        """The errors as a percentage of the reference words."""
        reference_words = sum(counts.reference_length for counts in self.counts)
        return 100 * self.errors.sum() / reference_words


def score_split(experiments: Experiments, model: hsmmasr.Model, split: str) -> ScoredSplit:
    """Recognize a split and score it. An utterance that failed counts as having no words."""
    words_by_id = experiments.recognized_words(model, split)
    canonical = model.lexicon.canonical

    counts = []
    confidences: list[float] = []
    is_correct: list[bool] = []
    for utterance in experiments.task.split(split):
        words = words_by_id.get(utterance.id, [])
        hypothesis = [text for text, _ in words]
        reference = utterance.words or ()

        counts.append(count_text_errors(transcript_of(utterance), " ".join(hypothesis)))
        confidences.extend(confidence for _, confidence in words)
        is_correct.extend(mark_correct_words(canonical(reference), canonical(hypothesis)))

    return ScoredSplit(counts, np.array(confidences), np.array(is_correct))


def error_columns(experiments: Experiments, system: System) -> Row:
    """Return a system's training time, its test errors, and the quality of its confidences."""
    model = experiments.model(system)
    test = score_split(experiments, model, "test")
    low, high = error_interval(test.counts)
    return {
        "cpu_seconds": model.training["cpu_seconds"],
        "test_hsmm": test.error_rate,
        "test_low": low,
        "test_high": high,
        "calibration_error": calibration_error(test.confidences, test.is_correct),
        "cross_entropy": normalized_cross_entropy(test.confidences, test.is_correct),
    }


def geometric_twin(system: System) -> System:
    """Return the system as an HMM.

    In the paper, the HMM's transitions have no weight. Here theirs is tuned as the HSMM's duration
    weight is, so that the baseline is a fair one.
    """
    geometric = {
        "duration.family": "geometric",
        "training.tune_transitions": True,
        "model.alignment_components": 0,
    }
    return system.changed(f"{system.name}, geometric", geometric)


def gain(errors: np.ndarray) -> np.ndarray:
    """Return the percentage of the baseline's errors that the system saves, of shape (...).

    `errors` has shape (2, ..., utterances), with the baseline's counts first.
    """
    baseline_errors, system_errors = errors.sum(axis=-1)
    return 100 * (1 - system_errors / baseline_errors)


def gain_interval(errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return both ends of the gain's 95% bootstrap interval, given errors (2, utterances)."""
    utterances = errors.shape[1]
    resamples = rng.integers(utterances, size=(DRAWS, utterances))
    return np.percentile(gain(errors[:, resamples]), [2.5, 97.5])


def gap_p_value(dev_errors: np.ndarray, test_errors: np.ndarray, rng: np.random.Generator) -> float:
    """Return how often shuffling the utterances between the splits parts their gains as widely."""
    pooled = np.hstack([dev_errors, test_errors])
    dev_size = dev_errors.shape[1]

    unshuffled = np.tile(np.arange(pooled.shape[1]), (DRAWS, 1))
    shuffled = pooled[:, rng.permuted(unshuffled, axis=1)]
    random_gaps = np.abs(gain(shuffled[..., :dev_size]) - gain(shuffled[..., dev_size:]))

    observed_gap = abs(gain(dev_errors) - gain(test_errors))
    return float(np.mean(random_gaps >= observed_gap))


def gain_columns(experiments: Experiments, system: System) -> Row:
    """Return the errors of a system's geometric twin, and the system's gains over it."""
    baseline = experiments.model(geometric_twin(system))
    model = experiments.model(system)

    columns: Row = {"baseline": "geometric"}
    errors = {}
    for split in ("dev", "test"):
        baseline_scores = score_split(experiments, baseline, split)
        system_scores = score_split(experiments, model, split)
        errors[split] = np.stack([baseline_scores.errors, system_scores.errors])
        columns[f"{split}_geometric"] = baseline_scores.error_rate
        columns[f"{split}_gain"] = gain(errors[split])

    rng = np.random.default_rng(0)
    columns["test_gain_low"], columns["test_gain_high"] = gain_interval(errors["test"], rng)
    columns["pooled_gain"] = gain(np.hstack([errors["dev"], errors["test"]]))
    columns["gap_p"] = gap_p_value(errors["dev"], errors["test"], rng)
    return columns


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    corpora.add_arguments(parser)
    parser.add_argument(
        "--presets", nargs="+", default=["default", "accurate"], help="the presets to train"
    )
    parser.add_argument(
        "--no-baseline",
        action="store_true",
        help="leave out the geometric baseline, which halves the time",
    )
    arguments = parser.parse_args()
    tasks = corpora.tasks_of(parser, arguments)

    for task, preset, seed in product(tasks, arguments.presets, arguments.seeds):
        experiments = Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        system = System(name=preset, preset=preset)

        row = {"task": task.name, "preset": preset, "seed": seed}
        row |= error_columns(experiments, system)
        if not arguments.no_baseline:
            row |= gain_columns(experiments, system)
        publish([row], arguments.output / "recognition.csv", keys=["task", "preset", "seed"])


if __name__ == "__main__":
    main()
