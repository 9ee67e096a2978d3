"""How long a query of a large index takes, as a whole command.

    python tools/benchmark_index.py INDEX -o FOLDER --for WORD... [--hours 10]

The index's utterances are repeated until they fill the hours. Each keyword is asked for by itself.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
import statistics
from pathlib import Path

import numpy as np
from timing import HSMMASR, measure

import hsmmasr
from hsmmasr.search.keywords.entries import Entries, gathered


def repeated(index: hsmmasr.Index, hours: float) -> hsmmasr.Index:
    entries, count = index._entries, len(index.utterances)
    parts = []
    for k in range(count):
        postings, slots = (each[each["utterance"] == k] for each in (entries.postings, entries.slots))
        words, postings["word"] = np.unique(postings["word"], return_inverse=True)
        parts.append(Entries(tuple(entries.words[word] for word in words), postings, slots))
    copies = math.ceil(3600 * hours / np.sum(entries.slots["end"] - entries.slots["start"]))
    utterances = [dataclasses.replace(each, id=f"{each.id}-{k}") for k in range(copies) for each in index.utterances]
    large = gathered(parts * copies)
    return hsmmasr.Index(utterances, large, index._lexicon, index._vocabulary, index._distances)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--for", dest="keywords", nargs="+", required=True)
    parser.add_argument("--hours", type=float, default=10)
    arguments = parser.parse_args()
    path = arguments.output / "large.index"
    hsmmasr.save_index(repeated(hsmmasr.load_index(arguments.index), arguments.hours), path)
    print(f"{arguments.hours:g} hours take {path.stat().st_size / 1e6:.0f} MB")
    for keyword in arguments.keywords:
        costs = [measure([*HSMMASR, "search", path, "--for", keyword]) for _ in range(3)]
        seconds = statistics.median(each.cpu_seconds for each in costs)
        print(f"{keyword}: {seconds:.2f} CPU seconds, {len(costs[0].output.splitlines())} places")


if __name__ == "__main__":
    main()
