"""How long a query of a large index takes, as a whole command.

    python -m recipes.keywords.large_index work/index -o work --for WORD... [--hours 10]

The index's utterances are repeated until they fill the hours. Each keyword is asked for by itself.
"""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr.search.keywords.entries import IndexEntries, merge_entries
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, measure


def repeated(index: hsmmasr.Index, hours: float) -> hsmmasr.Index:
    entries, count = index._entries, len(index.utterances)
    parts = []
    for k in range(count):
        postings, slots = (
            each[each["utterance"] == k] for each in (entries.postings, entries.slots)
        )
        words, postings["word"] = np.unique(postings["word"], return_inverse=True)
        parts.append(IndexEntries(tuple(entries.words[word] for word in words), postings, slots))
    copies = math.ceil(3600 * hours / np.sum(entries.slots["end"] - entries.slots["start"]))
    utterances = [
        dataclasses.replace(each, id=f"{each.id}-{k}")
        for k in range(copies)
        for each in index.utterances
    ]
    large = merge_entries(parts * copies)
    return hsmmasr.Index(utterances, large, index._lexicon, index._vocabulary, index._distances)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("index", type=Path, help="such as `recipes.keywords.run` leaves")
    parser.add_argument("--for", dest="keywords", nargs="+", required=True)
    parser.add_argument("--hours", type=float, default=10)
    arguments = parser.parse_args()
    path = arguments.output / "large.index"
    hsmmasr.save_index(repeated(hsmmasr.load_index(arguments.index), arguments.hours), path)
    facts, rows = {"hours": arguments.hours, "file_megabytes": round(path.stat().st_size / 1e6)}, []
    for keyword in arguments.keywords * 3:
        cost = measure([*HSMMASR, "search", path, "--for", keyword])
        rows.append(
            {"keyword": keyword, "places": len(cost.output.splitlines())} | facts | cost.columns
        )
    publish(rows, arguments.output / "large-index.csv")


if __name__ == "__main__":
    main()
