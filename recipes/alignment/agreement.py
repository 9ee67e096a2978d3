"""Measure how often a model ends a phone where festvox-ru's labels do.

    python -m recipes.alignment.agreement festvox-ru --lm phone-bigram.arpa -o work

The model is trained without the labels' times. Those labels were made automatically, so the figures
show agreement and not accuracy.
"""

from __future__ import annotations

from itertools import product
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr.training.segmental_kmeans import read_phone_labels
from recipes import corpora
from recipes.experiment import Experiments, Row, System, make_parser, publish

# The share of agreeing boundaries is given at each of these tolerances.
TOLERANCES_MS = (10, 25, 50)


def boundary_offsets(
    aligner: hsmmasr.Aligner, corpus: list[hsmmasr.Utterance], label_folder: Path, jobs: int | None
) -> list[float]:
    """Return how many seconds later than its label each phone ends in the alignments."""
    offsets = []
    for alignment in aligner.align_all(corpus, jobs=jobs):
        if isinstance(alignment, hsmmasr.Failure):
            raise SystemExit(alignment.message)

        labels = read_phone_labels(label_folder / f"{alignment.id}.lab")
        phone_labels = [label for label in labels if label.text != corpora.FESTVOX_RU_PAUSE]
        # The words of this task's transcripts are phones.
        for phone, label in zip(alignment.words, phone_labels, strict=True):
            offsets.append(phone.end - label.end)
    return offsets


def agreement_columns(offsets: list[float]) -> Row:
    """Return the percentage of the offsets within each tolerance, and their median."""
    columns: Row = {"phones": len(offsets)}
    for tolerance in TOLERANCES_MS:
        share = float(np.mean(np.abs(offsets) <= tolerance / 1000))
        columns[f"within_{tolerance}_ms"] = round(100 * share, 1)
    columns["median_offset_ms"] = round(1000 * float(np.median(offsets)), 1)
    return columns


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="Debian's package festvox-ru, unpacked")
    parser.add_argument("--lm", type=Path, help="a language model of its phones")
    parser.add_argument("--preset", default="default", help="the preset to train")
    parser.add_argument("--minutes", type=int, help="train on so many of the 80, evenly spread")
    arguments = parser.parse_args()

    task = corpora.festvox_ru(arguments.corpus, arguments.lm, arguments.minutes)
    label_folder = corpora.festvox_ru_voice(arguments.corpus) / "lab"
    experiments = Experiments(task, arguments.output, arguments.jobs)
    model = experiments.model(System(arguments.preset, arguments.preset))

    rows = []
    for split, refine in product(("dev", "train"), (True, False)):
        aligner = hsmmasr.Aligner(model, refine=refine)
        offsets = boundary_offsets(aligner, task.split(split), label_folder, arguments.jobs)
        row = {
            "task": task.name,
            "preset": arguments.preset,
            "split": split,
            "second_pass": "with" if refine else "without",
        }
        rows.append(row | agreement_columns(offsets))
    publish(rows, arguments.output / "agreement.csv", keys=["task", "preset"])


if __name__ == "__main__":
    main()
