"""Splitting a lattice's nodes until each has one phone before it and one after.

A link's phonetic context is then the same on every path through it, so a score that depends on
that context can be stored in the link.
"""

from __future__ import annotations

import numpy as np

from ...lexicon.phones import MAX_PHONES, pronunciation_keys
from .lattice import WordLattice, concatenated_ranges

# This stands in place of a phone before the first node and after the last.
_NO_PHONE = MAX_PHONES
# The base in which a node and its phones are packed into one integer.
_BASE = _NO_PHONE + 1


def node_contexts(lattice: WordLattice) -> tuple[np.ndarray, np.ndarray]:
    """Return the phone before and the phone after each node, in a lattice that has been split."""
    left = np.full(len(lattice.frames), _NO_PHONE)
    right = np.full(len(lattice.frames), _NO_PHONE)
    left[lattice.links["target"]] = lattice.phones.finals
    right[lattice.links["source"]] = lattice.phones.initials
    return left, right


def split_by_context(lattice: WordLattice) -> WordLattice:
    """Return a lattice with the same paths, in which each node has one phone on either side."""
    links, _, original_nodes = _copy_links(lattice, np.arange(len(lattice.frames)))
    return lattice.with_links(links, lattice.frames[original_nodes])


def merge_by_context(lattice: WordLattice, scores: np.ndarray) -> WordLattice:
    """Return a lattice with one node for each frame and pair of phones, whatever the graph state.

    Of the links that then have the same nodes, word and pronunciation, the one with the best of
    `scores` stays. This adds paths, and leaves the language scores wrong until they are replaced.
    """
    links, original_links, frames = _copy_links(lattice, lattice.frames)

    phones = lattice.phones
    pronunciations = pronunciation_keys(lattice.links["word"], phones.phones, phones.first)
    pronunciations = pronunciations[original_links]
    node_pairs = (links["source"].astype(np.int64) << 32) | links["target"]

    # Sort equal links together, best first, and keep the first of each group.
    order = np.lexsort((-scores[original_links], pronunciations, node_pairs))
    differs = (np.diff(node_pairs[order]) != 0) | (np.diff(pronunciations[order]) != 0)
    return lattice.with_links(links[order[np.append(True, differs)]], frames)


def _copy_links(
    lattice: WordLattice, node_classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Copy each link for each phone that can come before it and each that can come after.

    The copies join new nodes, one for each class of old nodes and pair of phones. `node_classes`
    has each old node's class, and is 0 at the start.

    Returns the copies, the index of each copy's original, and the class of each new node.
    """
    links = lattice.links
    initials = lattice.phones.initials
    finals = lattice.phones.finals
    last_node = len(lattice.frames) - 1

    # The phones before a node end the links into it. Those after it begin the links out of it.
    originals, left = _phones_at_nodes(
        links["source"], np.append(links["target"], 0), np.append(finals, _NO_PHONE)
    )
    repeats, right = _phones_at_nodes(
        links["target"][originals],
        np.append(links["source"], last_node),
        np.append(initials, _NO_PHONE),
    )
    originals = originals[repeats]
    left = left[repeats]
    copies = links.take(originals)

    # The start and the end must each stay a single node, whatever phone is next to them.
    source_keys = _context_keys(node_classes[copies["source"]], left, initials[originals])
    source_keys = np.where(left == _NO_PHONE, 0, source_keys)
    last_phones = np.where(right == _NO_PHONE, 0, finals[originals])
    target_keys = _context_keys(node_classes[copies["target"]], last_phones, right)

    keys, nodes = np.unique(np.append(source_keys, target_keys), return_inverse=True)
    copies["source"], copies["target"] = nodes.reshape(2, -1)
    return copies, originals, keys // _BASE**2


def _context_keys(node_classes: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Pack nodes' classes and the phones on either side into integers that sort by class."""
    return (node_classes * _BASE + left) * _BASE + right


def _phones_at_nodes(
    queries: np.ndarray, nodes: np.ndarray, phones: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Look up the distinct phones of each node in `queries`, where nodes[k] has phones[k].

    Returns a row for each match, as two arrays: the index of the query, and the phone.
    """
    pairs = np.unique(nodes.astype(np.int64) * _BASE + phones)
    pair_nodes = pairs // _BASE
    firsts = np.searchsorted(pair_nodes, queries, side="left")
    ends = np.searchsorted(pair_nodes, queries, side="right")

    query_indices = np.repeat(np.arange(len(queries)), ends - firsts)
    return query_indices, pairs[concatenated_ranges(firsts, ends)] % _BASE
