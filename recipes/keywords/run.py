"""Measure how many of a corpus's words keyword search finds.

    python -m recipes.keywords.run work/czech/test.jsonl --train work/czech/train.jsonl \\
        -m work/czech/pretrained.model -o work

The keywords are words of the corpus with five letters or more. Half of them occur in the training
transcripts, and half do not. If an utterance has a keyword n times, then its n best hits for that
keyword count as correct, and any others as false alarms.
"""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr.evaluation.calibration import calibration_error
from recipes.experiment import Row, make_parser, publish

# Shorter words are not used as keywords.
MIN_LETTERS = 5
# `recall_at_60_precision` is the best recall of any threshold that gives at least this precision.
TARGET_PRECISION = 0.6
# `recall_from_half` and `precision_from_half` are those of the hits with at least this confidence.
CONFIDENCE_THRESHOLD = 0.5

# How often each pair of an utterance id and a word occurs.
Occurrences = Counter[tuple[str, str]]


def count_occurrences(corpus: Sequence[hsmmasr.Utterance]) -> Occurrences:
    """Count each word of each utterance, in lower case."""
    occurrences: Occurrences = Counter()
    for utterance in corpus:
        for word in utterance.words or ():
            occurrences[utterance.id, word.lower()] += 1
    return occurrences


def choose_keywords(
    test_words: Collection[str], training_words: Collection[str]
) -> dict[str, list[str]]:
    """Return equally many test words that were "seen" in training and that were "unseen"."""
    candidates = sorted(word for word in test_words if len(word) >= MIN_LETTERS)
    seen = [word for word in candidates if word in training_words]
    unseen = [word for word in candidates if word not in training_words]

    count = min(len(seen), len(unseen))
    return {
        "seen": random.Random(0).sample(seen, count),
        "unseen": random.Random(0).sample(unseen, count),
    }


def mark_correct_hits(hits: Sequence[hsmmasr.Hit], occurrences: Occurrences) -> np.ndarray:
    """Return whether each hit is correct. Hits come best first, and each takes one occurrence."""
    unclaimed = occurrences.copy()
    is_correct = []
    for hit in hits:
        is_correct.append(unclaimed[hit.id, hit.keyword] > 0)
        unclaimed[hit.id, hit.keyword] -= 1
    return np.array(is_correct)


def evaluate_hits(
    all_hits: Sequence[hsmmasr.Hit], occurrences: Occurrences, keywords: Collection[str]
) -> Row:
    """Return the recall, precision and calibration of the hits for some of the keywords."""
    hits = [hit for hit in all_hits if hit.keyword in keywords]
    is_correct = mark_correct_hits(hits, occurrences)
    confidences = np.array([hit.confidence for hit in hits])
    total = sum(count for (_, word), count in occurrences.items() if word in keywords)

    # Try a threshold below each hit in turn.
    accepted_counts = np.arange(1, len(hits) + 1)
    correct_counts = np.cumsum(is_correct)
    is_precise_enough = correct_counts >= TARGET_PRECISION * accepted_counts
    most_correct = correct_counts[is_precise_enough].max(initial=0)

    is_confident = confidences >= CONFIDENCE_THRESHOLD
    confident = np.count_nonzero(is_confident)
    confident_and_correct = is_correct[is_confident].sum()

    return {
        "keywords": len(keywords),
        "occurrences": total,
        "recall_at_60_precision": round(100 * most_correct / total, 1),
        "recall_from_half": round(100 * confident_and_correct / total, 1),
        "precision_from_half": round(100 * confident_and_correct / max(confident, 1), 1),
        "calibration_error": round(calibration_error(confidences, is_correct), 3),
    }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="the corpus to search, with its transcripts")
    parser.add_argument("--train", type=Path, required=True, help="the model's training corpus")
    parser.add_argument("-m", "--model", type=Path, required=True, help="the model to index with")
    parser.add_argument("--graph", type=Path, help="its graph, if that has been compiled")
    arguments = parser.parse_args()

    corpus = hsmmasr.read_corpus(arguments.corpus)
    occurrences = count_occurrences(corpus)
    training_occurrences = count_occurrences(hsmmasr.read_corpus(arguments.train))
    groups = choose_keywords(
        test_words={word for _, word in occurrences},
        training_words={word for _, word in training_occurrences},
    )
    groups["all"] = groups["seen"] + groups["unseen"]

    recognizer = hsmmasr.Recognizer(arguments.model, arguments.graph)
    index = recognizer.index(corpus, jobs=arguments.jobs)
    hsmmasr.save_index(index, arguments.output / "index")
    hits = index.search(groups["all"])

    rows = [
        {"group": name} | evaluate_hits(hits, occurrences, set(keywords))
        for name, keywords in groups.items()
    ]
    publish(rows, arguments.output / "keywords.csv")


if __name__ == "__main__":
    main()
