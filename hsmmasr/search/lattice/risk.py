"""Minimum Bayes risk decoding: the words with the fewest expected errors.

The method is that of Xu, Povey, Mangu and Zhu, "Minimum Bayes risk decoding and system combination
based on a recursion for edit distance". A hypothesis is laid out as *positions*: its words, with
an empty position before, between and after them. For "go home", with ε for no word:

    ε  go  ε  home  ε

Aligning the whole lattice with these gives each word's posterior at each position. The likeliest
word at each position, which may be none, then makes the next hypothesis. The first is the best
path.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ...kernels.jit import kernel, subroutine
from .lattice import WordLattice
from .paths import best_path, node_scores

# The hypothesis is improved until it stays the same, but at most this many times.
_MAX_ROUNDS = 3
# The work grows with the square of a hypothesis's length, so a long one is cut into pieces of up
# to this many links.
_MAX_PIECE_LINKS = 80
# This is a little over 1, so that a word would rather take an empty position than none.
_INSERTION_COST = 1.0001

# The label of a pause, and of an empty position.
_NO_WORD = 0

# The moves of the edit distance's recursion, at a link and a position.
_MATCH = 0  # The link's word takes the position, rightly or as a substitution.
_INSERTION = 1  # The link takes no position.
_DELETION = 2  # The position is passed without a word.

# What is gathered about one word at one position.
_POSITION_WORD = np.dtype(
    [
        ("posterior", np.float64),
        ("best_share", np.float32),  # The largest part of the posterior that one link gave.
        ("best_link", np.int32),  # That link.
    ]
)


def minimum_risk_words(lattice: WordLattice, scores: np.ndarray) -> np.ndarray:
    """Return a link for each word of the hypothesis with the fewest expected errors.

    The links need not form a path, and up to half of one may overlap the link before it. Paths'
    `scores` are log probabilities, up to a constant.
    """
    word_links = _decode_in_pieces(lattice, scores)
    starts = lattice.frames[lattice.links["source"][word_links]].tolist()
    ends = lattice.frames[lattice.links["target"][word_links]].tolist()

    kept = []
    last_end = 0
    for link, start, end in zip(word_links.tolist(), starts, ends, strict=True):
        if (start + end) / 2 >= last_end:
            kept.append(link)
            last_end = end
    return np.array(kept, np.int64)


def _decode_in_pieces(lattice: WordLattice, scores: np.ndarray) -> np.ndarray:
    """Return the words of least risk, from one piece of the lattice after another."""
    links = lattice.links
    path = best_path(lattice, scores)
    if len(path) == len(links):  # There is no other path.
        return lattice.without_pauses(path)
    if len(path) <= _MAX_PIECE_LINKS:
        return _improve_hypothesis(lattice, scores, path)

    path_nodes = np.append(0, links["target"][path])
    word_links = []
    for start, end in itertools.pairwise(_choose_cuts(lattice, scores, path_nodes)):
        piece, piece_links = _piece_between(lattice, path_nodes[start], path_nodes[end])
        piece_path = np.searchsorted(piece_links, path[start:end])
        word_links.append(piece_links[_improve_hypothesis(piece, scores[piece_links], piece_path)])
    return np.concatenate(word_links)


def _choose_cuts(lattice: WordLattice, scores: np.ndarray, path_nodes: np.ndarray) -> list[int]:
    """Return the indices in `path_nodes` at which pieces meet, with the first and the last.

    Paths that go around a cut are lost. So each piece ends at the node with the highest posterior
    in the second half of its greatest length.
    """
    forward, backward = node_scores(lattice, scores, sum_paths=True)
    log_posteriors = (forward + backward)[path_nodes]
    last = len(path_nodes) - 1
    half = _MAX_PIECE_LINKS // 2

    cuts = [0]
    while last - cuts[-1] > _MAX_PIECE_LINKS:
        earliest = cuts[-1] + half
        cuts.append(earliest + int(log_posteriors[earliest : earliest + half].argmax()))
    return [*cuts, last]


def _piece_between(
    lattice: WordLattice, first_node: int, last_node: int
) -> tuple[WordLattice, np.ndarray]:
    """Return the part of a lattice between two nodes, and its links' indices in the whole."""
    first_link, end_link = np.searchsorted(lattice.links["source"], [first_node, last_node])
    indices = np.arange(first_link, end_link)
    indices = indices[lattice.links["target"][indices] <= last_node]

    links = lattice.links[indices]
    links["source"] -= first_node
    links["target"] -= first_node
    return replace(lattice, links=links, frames=lattice.frames[first_node : last_node + 1]), indices


def _improve_hypothesis(lattice: WordLattice, scores: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Start from the words of `path`, and return the links of the words with the least risk."""
    # A piece may have links that cannot be reached from its start.
    forward, _ = node_scores(lattice, scores, sum_paths=True)
    reachable = np.flatnonzero(np.isfinite(forward[lattice.links["source"]]))
    links = lattice.links[reachable]
    path = np.searchsorted(reachable, path)
    shares = np.exp(forward[links["source"]] + scores[reachable] - forward[links["target"]])

    # Number the words that occur densely, to keep the table of posteriors small.
    vocabulary, dense_labels = np.unique(np.append(_NO_WORD, links["word"]), return_inverse=True)
    links["word"] = dense_labels[1:]

    word_links = path[links["word"][path] != _NO_WORD]
    for _ in range(_MAX_ROUNDS):
        old_words = links["word"][word_links]
        positions = np.zeros(2 * len(word_links) + 1, np.int32)
        positions[1::2] = old_words

        table = position_posteriors(links, shares, positions, len(forward), len(vocabulary))
        likeliest = table["posterior"].argmax(axis=1)

        # A word that stays keeps its link, so that the best path's times hold where its words do.
        old_links = np.zeros(len(positions), np.int64)
        old_links[1::2] = word_links
        new_links = table["best_link"][np.arange(len(positions)), likeliest]
        word_links = np.where(likeliest == positions, old_links, new_links)[likeliest != _NO_WORD]

        if np.array_equal(old_words, links["word"][word_links]):
            break
    return reachable[word_links]


def position_posteriors(
    links: np.ndarray, shares: np.ndarray, positions: np.ndarray, node_count: int, word_count: int
) -> np.ndarray:
    """Align a lattice with a hypothesis, and return each word's posterior at each position.

    Args:
        links: (links,) The lattice's links, in topological order.
        shares: (links,) Each link's part of the forward probability of its target.
        positions: (positions,) The hypothesis's word at each position, or 0.
        node_count: The number of nodes.
        word_count: The number of word labels, 0 included.

    Returns:
        An array of _POSITION_WORD, of shape (positions, word_count).
    """
    shape = (node_count, len(positions) + 1)
    moves = np.empty((len(links), len(positions) + 1), np.int8)
    _find_moves(links, shares, positions, np.zeros(shape), moves)

    table = np.zeros((len(positions), word_count), _POSITION_WORD)
    _gather_posteriors(links, shares, moves, np.zeros(shape), table)
    return table


@kernel
def _find_moves(
    links: np.ndarray,
    shares: np.ndarray,
    positions: np.ndarray,
    distances: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Run the edit distance's recursion forwards through the lattice, and note the best moves.

        distances[n, q] = Σ share · (the edit distance through the link to the first q positions)

    The sum is over the links into node n. The approximation is that the best move is taken for each
    link, and not for each path. `distances` holds zeros at first, and has the shape
    (nodes, positions + 1). `moves` has the shape (links, positions + 1).
    """
    # At the start node, positions can only have been deleted.
    for q in range(len(positions)):
        distances[0, q + 1] = distances[0, q] + _edit_cost(_NO_WORD, positions[q])

    for k in range(len(links)):
        at_source = distances[links[k]["source"]]
        at_target = distances[links[k]["target"]]
        word = links[k]["word"]
        insertion_cost = _INSERTION_COST if word != _NO_WORD else 0.0

        previous = 0.0  # This link's distance to the first q − 1 positions.
        for q in range(len(positions) + 1):
            distance = at_source[q] + insertion_cost
            move = _INSERTION
            if word != _NO_WORD and q > 0:
                by_match = at_source[q - 1] + _edit_cost(word, positions[q - 1])
                if by_match <= distance:
                    distance = by_match
                    move = _MATCH
                by_deletion = previous + _edit_cost(_NO_WORD, positions[q - 1])
                if by_deletion < distance:
                    distance = by_deletion
                    move = _DELETION

            moves[k, q] = move
            at_target[q] += shares[k] * distance
            previous = distance


@subroutine
def _edit_cost(word: int, other_word: int) -> float:
    return 0.0 if word == other_word else 1.0


@kernel
def _gather_posteriors(
    links: np.ndarray, shares: np.ndarray, moves: np.ndarray, masses: np.ndarray, table: np.ndarray
) -> None:
    """Send a probability of 1 back from the end along the best moves, and see what each takes.

    masses[n, q] becomes the probability that the alignment is at node n after q positions, and
    table[q, w] gathers the probability that position q meets the word w. Both hold zeros at first.
    Their shapes are (nodes, positions + 1) and (positions, words).
    """
    position_count = len(table)
    masses[len(masses) - 1, position_count] = 1

    for k in range(len(links) - 1, -1, -1):
        at_source = masses[links[k]["source"]]
        at_target = masses[links[k]["target"]]

        mass = 0.0
        for q in range(position_count, -1, -1):
            mass += shares[k] * at_target[q]
            move = moves[k, q]

            # A match or a deletion uses up a position.
            if move != _INSERTION:
                word = links[k]["word"] if move == _MATCH else _NO_WORD
                cell = table[q - 1, word]
                cell["posterior"] += mass
                if mass > cell["best_share"]:
                    cell["best_share"] = mass
                    cell["best_link"] = k

            # A match or an insertion uses up the link. After a deletion, the mass stays in it.
            if move == _MATCH:
                at_source[q - 1] += mass
                mass = 0.0
            elif move == _INSERTION:
                at_source[q] += mass
                mass = 0.0

    # The positions that are left at the start node were deleted.
    mass = 0.0
    for q in range(position_count, 0, -1):
        mass += masses[0, q]
        table[q - 1, _NO_WORD]["posterior"] += mass
