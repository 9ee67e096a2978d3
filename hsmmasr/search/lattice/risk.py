"""The words with the fewest expected errors, after Xu, Povey, Mangu and Zhu, "Minimum Bayes risk decoding and
system combination based on a recursion for edit distance".

A hypothesis is laid out as *places*: its words, with an empty place before, between and after them. Aligning the
lattice with it gives each word's probability at each place, and the likeliest words are the next hypothesis.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...kernels.jit import kernel
from .lattice import Lattice
from .paths import best_route, sweeps

_ROUNDS = 3
# The work grows with the square of a hypothesis's length, so a long one is cut into pieces of up to this many links.
_PIECE = 80
_TAKEN, _INSERTED, _PASSED = range(3)
_CHANCE = np.dtype([("total", np.float64), ("most", np.float32), ("link", np.int32)])


def least_risk_words(lattice: Lattice, scores: np.ndarray) -> np.ndarray:
    """A link for each word. They need not form a path, and one may overlap the next by up to half of that.

    `scores` are log probabilities, up to a constant.
    """
    chosen, kept, now = _in_pieces(lattice, scores), [], 0
    starts, ends = (
        lattice.frames[lattice.links[edge][chosen]].tolist() for edge in ("source", "target")
    )
    for link, start, end in zip(chosen.tolist(), starts, ends, strict=True):
        if start + end >= 2 * now:
            kept.append(link)
            now = end
    return np.array(kept, np.int64)


def _in_pieces(lattice: Lattice, scores: np.ndarray) -> np.ndarray:
    route, links, frames = best_route(lattice, scores), lattice.links, lattice.frames
    if len(route) == len(links):
        return lattice.words_on(route)
    if len(route) <= _PIECE:
        return _improved(lattice, scores, route)
    nodes = np.append(0, links["target"][route])
    sureness, cuts = np.add(*sweeps(lattice, scores, add=True))[nodes], [0]
    while len(route) - cuts[-1] > _PIECE:
        cuts.append(
            cuts[-1] + _PIECE // 2 + int(sureness[cuts[-1] + _PIECE // 2 :][: _PIECE // 2].argmax())
        )
    parts = []
    for low, high in itertools.pairwise([*cuts, len(route)]):
        first, last = nodes[low], nodes[high]
        own = np.arange(*np.searchsorted(links["source"], [first, last]))
        own = own[links["target"][own] <= last]
        piece = replace(lattice, links=links[own], frames=frames[first : last + 1])
        piece.links["source"] -= first
        piece.links["target"] -= first
        parts.append(own[_improved(piece, scores[own], np.searchsorted(own, route[low:high]))])
    return np.concatenate(parts)


def _improved(lattice: Lattice, scores: np.ndarray, route: np.ndarray) -> np.ndarray:
    forward = sweeps(lattice, scores, add=True)[0]
    reached = np.flatnonzero(np.isfinite(forward[lattice.links["source"]]))
    links, scores, route = lattice.links[reached], scores[reached], np.searchsorted(reached, route)
    shares = np.exp(forward[links["source"]] + scores - forward[links["target"]])
    words, numbers = np.unique(np.append(0, links["word"]), return_inverse=True)
    links["word"] = numbers[1:]
    chosen = route[links["word"][route] > 0]
    for _ in range(_ROUNDS):
        said, places = links["word"][chosen], np.zeros(2 * len(chosen) + 1, np.int32)
        places[1::2] = said
        chances = place_posteriors(links, shares, places, len(forward), len(words))
        likeliest = chances["total"].argmax(axis=1)
        # A word that stays keeps its link, so that the best path's times hold where its words do.
        staying = np.append(np.repeat(chosen, 2), 0)
        chosen = np.where(
            likeliest == places, staying, chances["link"][np.arange(len(places)), likeliest]
        )[likeliest > 0]
        if np.array_equal(said, links["word"][chosen]):
            break
    return reached[chosen]


def place_posteriors(
    links: np.ndarray, shares: np.ndarray, places: np.ndarray, nodes: int, words: int
) -> np.ndarray:
    """(places, words) of _CHANCE; word 0 is none. `shares` are the links' parts of the mass that reaches a node."""
    distances, masses = np.zeros((2, nodes, len(places) + 1))
    moves, chances = (
        np.empty((len(links), len(places) + 1), np.int8),
        np.zeros((len(places), words), _CHANCE),
    )
    _align(links, shares, places, distances, moves, masses, chances)
    return chances


@kernel
def _align(
    links: np.ndarray, shares: np.ndarray, places: np.ndarray, distances: np.ndarray, moves: np.ndarray,
    masses: np.ndarray, chances: np.ndarray,
) -> None:  # fmt: skip
    """distances[n, q] = Σ share · (the edit distance, through a link into n, to the first q places): the minimum is
    taken for each link and not for each path. Going back along the moves that won, chances[q, w] gathers the
    probability that place q meets word w, and the link that gave most of it.

    distances, masses: zeros, (nodes, places + 1); moves: (links, places + 1); chances: zeros, (places, words).
    """
    count = len(places)
    for q in range(count):
        distances[0, q + 1] = distances[0, q] + (places[q] != 0)
    for k in range(len(links)):
        before, after, word, own = (
            distances[links[k]["source"]],
            distances[links[k]["target"]],
            links[k]["word"],
            0.0,
        )
        for q in range(count + 1):
            # A word would rather take an empty place than none.
            best, moves[k, q] = before[q] + 1.0001 * (word != 0), _INSERTED
            if word and q and before[q - 1] + (word != places[q - 1]) <= best:
                best, moves[k, q] = before[q - 1] + (word != places[q - 1]), _TAKEN
            if word and q and own + (places[q - 1] != 0) < best:
                best, moves[k, q] = own + (places[q - 1] != 0), _PASSED
            own = best
            after[q] += shares[k] * best
    masses[len(masses) - 1, count] = 1
    for k in range(len(links) - 1, -1, -1):
        before, after, mass = masses[links[k]["source"]], masses[links[k]["target"]], 0.0
        for q in range(count, -1, -1):
            mass += shares[k] * after[q]
            if moves[k, q] != _INSERTED:
                cell = chances[q - 1, links[k]["word"] if moves[k, q] == _TAKEN else 0]
                cell["total"] += mass
                if mass > cell["most"]:
                    cell["most"], cell["link"] = mass, k
            if moves[k, q] != _PASSED:
                before[q - (moves[k, q] == _TAKEN)] += mass
                mass = 0.0
    mass = 0.0
    for q in range(count, 0, -1):
        mass += masses[0, q]
        chances[q - 1, 0]["total"] += mass
