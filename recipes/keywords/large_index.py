"""Measure how long a query of a large keyword index takes, as a whole command.

    python -m recipes.keywords.large_index work/index -o work --for WORD... [--hours 10]

The index's utterances are repeated until they fill the hours. Each keyword is then searched for by
itself.
"""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

import hsmmasr
from hsmmasr.search.keywords.entries import IndexEntries, merge_entries
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, measure

# Each query is timed this many times, so that the results show how much its time varies.
RUNS = 3


def entries_of_utterance(entries: IndexEntries, utterance: int) -> IndexEntries:
    """Return one utterance's part of an index, with only the words that it has postings for."""
    postings = entries.postings[entries.postings["utterance"] == utterance]
    slots = entries.slots[entries.slots["utterance"] == utterance]

    word_ids, renumbered = np.unique(postings["word"], return_inverse=True)
    postings["word"] = renumbered
    words = tuple(entries.words[word_id] for word_id in word_ids)
    return IndexEntries(words, postings, slots)


def repeat_index(index: hsmmasr.Index, hours: float) -> hsmmasr.Index:
    """Return an index with enough copies of this one's utterances to fill the hours."""
    entries = index._entries
    seconds = np.sum(entries.slots["end"] - entries.slots["start"])
    copies = math.ceil(3600 * hours / seconds)

    parts = [entries_of_utterance(entries, k) for k in range(len(index.utterances))]
    utterances = []
    for copy in range(copies):
        for utterance in index.utterances:
            utterances.append(replace(utterance, id=f"{utterance.id}-{copy}"))

    return hsmmasr.Index(
        utterances=utterances,
        entries=merge_entries(parts * copies),
        lexicon=index._lexicon,
        vocabulary=index._vocabulary,
        distances=index._distances,
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("index", type=Path, help="an index, such as `recipes.keywords.run` leaves")
    parser.add_argument(
        "--for", dest="keywords", nargs="+", required=True, help="the keywords to search for"
    )
    parser.add_argument(
        "--hours", type=float, default=10, help="how much speech to cover (default: 10)"
    )
    arguments = parser.parse_args()

    path = arguments.output / "large.index"
    hsmmasr.save_index(repeat_index(hsmmasr.load_index(arguments.index), arguments.hours), path)
    file_megabytes = round(path.stat().st_size / 1e6)

    rows = []
    for keyword in arguments.keywords * RUNS:
        cost = measure([*HSMMASR, "search", path, "--for", keyword])
        row = {
            "keyword": keyword,
            "places": len(cost.output.splitlines()),
            "hours": arguments.hours,
            "file_megabytes": file_megabytes,
        }
        rows.append(row | cost.columns)
    publish(rows, arguments.output / "large-index.csv")


if __name__ == "__main__":
    main()
