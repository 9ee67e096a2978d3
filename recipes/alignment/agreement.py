"""How often a model, trained without label times, puts a phone's end where festvox-ru's labels do.

    python -m recipes.alignment.agreement festvox-ru --lm phone-bigram.arpa -o work

Those labels are automatic, so this is agreement and not accuracy.
"""

from itertools import product
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr.training.segmental_kmeans import read_phone_labels
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lm", type=Path)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--minutes", type=int, help="train on so many of the 80, evenly spread")
    arguments = parser.parse_args()
    task, labels, rows = (
        corpora.festvox_ru(arguments.corpus, arguments.lm, arguments.minutes),
        corpora.festvox_ru_voice(arguments.corpus) / "lab",
        [],
    )
    model = Experiments(task, arguments.output, arguments.jobs).model(
        System(arguments.preset, arguments.preset)
    )
    for split, refine in product(("dev", "train"), (True, False)):
        aligner = hsmmasr.Aligner(model, refine=refine)
        gaps = []
        for alignment in aligner.align_all(getattr(task, split), jobs=arguments.jobs):
            given = [
                each
                for each in read_phone_labels(labels / f"{alignment.id}.lab")
                if each.text != "pau"
            ]
            gaps += [
                ours.end - theirs.end for ours, theirs in zip(alignment.words, given, strict=True)
            ]
        shares = {
            f"within_{limit}_ms": round(100 * float(np.mean(np.abs(gaps) <= limit / 1000)), 1)
            for limit in (10, 25, 50)
        }
        rows.append(
            {
                "task": task.name,
                "preset": arguments.preset,
                "split": split,
                "second_pass": "with" if refine else "without",
                "phones": len(gaps),
                **shares,
                "median_offset_ms": round(1000 * float(np.median(gaps)), 1),
            }
        )
    publish(rows, arguments.output / "agreement.csv", keys=["task", "preset"])
