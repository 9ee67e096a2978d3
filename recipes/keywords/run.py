"""How many of a corpus's words keyword search finds.

    python -m recipes.keywords.run work/czech/test.jsonl --train work/czech/train.jsonl \\
        -m work/czech/pretrained.model -o work

The keywords are words of the corpus with five letters or more: as many that the training transcripts have as that
they lack. A hit is right if the keyword's utterance has it, and has it as often as it has better hits.
"""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hsmmasr
from hsmmasr.evaluation.calibration import calibration_error
from recipes.experiment import make_parser, publish

SHORTEST, PRECISION = 5, 0.6


def keywords_of(said: Collection[str], seen: Collection[str]) -> dict[str, list[str]]:
    long = sorted(word for word in said if len(word) >= SHORTEST)
    groups = {
        "seen": [word for word in long if word in seen],
        "unseen": [word for word in long if word not in seen],
    }
    count = min(map(len, groups.values()))
    return {name: random.Random(0).sample(words, count) for name, words in groups.items()}


def measured(
    hits: Sequence[hsmmasr.Hit], spoken: Counter[tuple[str, str]], keywords: Collection[str]
) -> dict[str, Any]:
    """`spoken` counts each word in each utterance."""
    hits, left, right = [hit for hit in hits if hit.keyword in keywords], Counter(spoken), []
    for hit in hits:
        right.append(left[hit.id, hit.keyword] > 0)
        left[hit.id, hit.keyword] -= 1
    total, found = (
        sum(count for (_, word), count in spoken.items() if word in keywords),
        np.cumsum(right),
    )
    confidences, precise = (
        np.array([hit.confidence for hit in hits]),
        found >= PRECISION * np.arange(1, len(hits) + 1),
    )
    likely = np.array(right)[confidences >= 0.5]
    return {
        "keywords": len(keywords),
        "occurrences": total,
        "recall_at_60_precision": round(100 * found[precise].max(initial=0) / total, 1),
        "recall_from_half": round(100 * likely.sum() / total, 1),
        "precision_from_half": round(100 * likely.sum() / max(len(likely), 1), 1),
        "calibration_error": round(calibration_error(confidences, np.array(right)), 3),
    }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--train", type=Path, required=True, help="the model's training corpus")
    parser.add_argument("-m", "--model", type=Path, required=True)
    parser.add_argument("--graph", type=Path)
    arguments = parser.parse_args()
    corpus, training = hsmmasr.read_corpus(arguments.corpus), hsmmasr.read_corpus(arguments.train)
    spoken = Counter((each.id, word.lower()) for each in corpus for word in each.words or ())
    groups = keywords_of(
        {word for _, word in spoken},
        {word.lower() for each in training for word in each.words or ()},
    )
    groups["all"] = groups["seen"] + groups["unseen"]
    index = hsmmasr.Recognizer(arguments.model, arguments.graph).index(corpus, jobs=arguments.jobs)
    hsmmasr.save_index(index, arguments.output / "index")
    hits = index.search(groups["all"])
    rows = [{"group": name} | measured(hits, spoken, set(words)) for name, words in groups.items()]
    publish(rows, arguments.output / "keywords.csv")


if __name__ == "__main__":
    main()
