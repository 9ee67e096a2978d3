"""Giving each node of a lattice one phone before it and one after."""

from __future__ import annotations

import numpy as np

from ...lexicon.phones import MAX_PHONES, pronunciation_keys
from .lattice import Lattice, ranges

# In place of a phone, before the first and after the last.
EDGE = MAX_PHONES
_KINDS = EDGE + 1


def neighbours(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """The phone before and the phone after each node, in a lattice that has just one of each."""
    (left, right), phones = np.full((2, len(lattice.frames)), EDGE), lattice.phones
    left[lattice.links["target"]] = phones.phones[phones.first[1:] - 1]
    right[lattice.links["source"]] = phones.phones[phones.first[:-1]]
    return left, right


def split_by_context(lattice: Lattice, merging_by: np.ndarray | None = None) -> Lattice:
    """The same paths.

    With `merging_by`, a score for each link, the graph's states no longer matter: nodes with the same time and phones
    become one, and of links that then are the same the best stays. That adds paths, and spoils the language scores.
    """
    links, phones, end = lattice.links, lattice.phones, len(lattice.frames) - 1
    firsts, lasts = phones.phones[phones.first[:-1]], phones.phones[phones.first[1:] - 1]
    index, left = _each_with(links["source"], np.append(links["target"], 0), np.append(lasts, EDGE))
    again, right = _each_with(
        links["target"][index], np.append(links["source"], end), np.append(firsts, EDGE)
    )
    index, left = index[again], left[again]
    places = np.arange(end + 1) if merging_by is None else lattice.frames
    links = links.take(index)
    sources = np.where(
        left == EDGE, 0, (places[links["source"]] * _KINDS + left) * _KINDS + firsts[index]
    )
    targets = (
        places[links["target"]] * _KINDS + np.where(right == EDGE, 0, lasts[index])
    ) * _KINDS + right
    keys, nodes = np.unique(np.append(sources, targets), return_inverse=True)
    links["source"], links["target"] = nodes.reshape(2, -1)
    if merging_by is None:
        return lattice.with_links(links, lattice.frames[keys // _KINDS**2])
    kinds = pronunciation_keys(lattice.links["word"], phones.phones, phones.first)[index]
    pairs = links["source"].astype(np.int64) << 32 | links["target"]
    order = np.lexsort((-merging_by[index], kinds, pairs))
    fresh = np.append(True, (np.diff(pairs[order]) != 0) | (np.diff(kinds[order]) != 0))
    return lattice.with_links(links[order[fresh]], keys // _KINDS**2)


def _each_with(
    wanted: np.ndarray, nodes: np.ndarray, phones: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each k, and each distinct phone that goes with the node wanted[k]: k, and that phone."""
    pairs = np.unique(nodes.astype(np.int64) * _KINDS + phones)
    low, high = (np.searchsorted(pairs // _KINDS, wanted, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(wanted)), high - low), pairs[ranges(low, high)] % _KINDS
