"""The word lattice of one utterance, as arrays.

A node is a point in time, and a link between two nodes is a word or a pause. Throughout this
package, a *path* through a lattice is an array with the indices of its links.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...config.settings import SearchSettings
from ...graph.graph import Graph
from ...kernels.jit import kernel
from ..path import GraphPath

LINK = np.dtype(
    [
        # The nodes that the link joins.
        ("source", np.int32),
        ("target", np.int32),
        # Its word, for `WordLattice.text_of`, or 0 for a pause.
        ("word", np.int32),
        # It went through the graph by steps[first:end].
        ("first", np.int32),
        ("end", np.int32),
        # 1 if the word was spelled, in an open vocabulary.
        ("new", np.int32),
        # Its scores, as natural logs without weights: of its frames, of its states' durations, of
        # its phones' durations, and of the lexicon and the language model.
        ("acoustic", np.float64),
        ("state_durations", np.float64),
        ("phone_durations", np.float64),
        ("language", np.float64),
    ]
)

STEP = np.dtype(
    [
        ("arc", np.int32),  # An arc of the graph.
        ("start", np.int32),  # The frame boundary at which it was entered.
        ("end", np.int32),  # The frame boundary at which it was left.
        ("margin", np.float32),  # How much better than the filler it scored those frames.
    ]
)


@dataclass(frozen=True)
class LinkPhones:
    """The phones of all of a lattice's links, end to end.

    Attributes:
        first: (links + 1,) Link k has the phones from first[k] to first[k + 1], and at least one.
        links: (phones,) The link that each phone belongs to.
        phones: (phones,) Each phone's index in the lexicon's phones.
        starts: (phones,) Each phone's first frame.
        ends: (phones,) The frame after its last.
    """

    first: np.ndarray
    links: np.ndarray
    phones: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def initials(self) -> np.ndarray:
        """The first phone of each link."""
        return self.phones[self.first[:-1]]

    @property
    def finals(self) -> np.ndarray:
        """The last phone of each link."""
        return self.phones[self.first[1:] - 1]


@dataclass(frozen=True)
class WordLattice:
    """A lattice in frames and word labels. Every path runs from the first node to the last.

    Attributes:
        graph: The graph that was searched.
        links: (links,) of LINK, sorted by their source, which is a topological order.
        frames: (nodes,) The frame boundary at which each node lies, in order of time.
        steps: (steps,) of STEP. Copies of a link share their steps.
        spelled: The new words, whose labels follow those of the graph's words.
        complete: Whether the paths end in a final state of the graph.
    """

    graph: Graph
    links: np.ndarray
    frames: np.ndarray
    steps: np.ndarray
    spelled: tuple[str, ...] = ()
    complete: bool = True

    def text_of(self, word: int) -> str:
        """Return the text of a word label. Labels count from 1."""
        vocabulary_size = len(self.graph.words)
        if word <= vocabulary_size:
            return self.graph.words[word - 1]
        return self.spelled[word - 1 - vocabulary_size]

    def words_of(self, link_indices: np.ndarray) -> list[str]:
        """Return the words of some links, such as those of a path. Pauses are left out."""
        return [self.text_of(word) for word in self.links["word"][link_indices].tolist() if word]

    def without_pauses(self, link_indices: np.ndarray) -> np.ndarray:
        """Return those of the links that are words."""
        return link_indices[self.links["word"][link_indices] > 0]

    def scores(self, weights: SearchSettings) -> np.ndarray:
        """Return each link's total score under these weights and penalties, of shape (links,)."""
        return np.array(term_weights(weights)) @ self.score_terms()

    def score_terms(self) -> np.ndarray:
        """Return the terms of the links' scores, of shape (6, links), as `term_weights` orders."""
        links = self.links
        terms = [
            links["acoustic"],
            links["state_durations"],
            links["phone_durations"],
            links["language"],
            links["word"] > 0,
            links["new"],
        ]
        return np.array(terms, np.float64)

    def path(self, link_indices: np.ndarray, weights: SearchSettings) -> GraphPath:
        """Return the path through the graph that a path through the lattice stands for."""
        links = self.links[link_indices]
        steps = self.steps[concatenated_ranges(links["first"], links["end"])]
        return GraphPath(
            arcs=steps["arc"],
            ends=steps["end"],
            margins=steps["margin"].astype(np.float64),
            score=float(self.scores(weights)[link_indices].sum()),
            complete=self.complete,
        )

    def emitting_steps(self, link_indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the links' steps that took frames, and for each its place in `link_indices`."""
        step_indices, owners = steps_of_links(self.links[link_indices])
        steps = self.steps[step_indices]
        is_emitting = steps["end"] > steps["start"]
        return steps[is_emitting], owners[is_emitting]

    def with_links(self, links: np.ndarray, frames: np.ndarray | None = None) -> WordLattice:
        """Return a lattice with other links, between nodes at `frames` or at the present ones.

        Nodes that no link touches are dropped. The others, and the links, are put in order.
        """
        if frames is None:
            frames = self.frames

        is_used = np.zeros(len(frames), bool)
        is_used[links["source"]] = True
        is_used[links["target"]] = True
        kept_nodes = np.flatnonzero(is_used)[np.argsort(frames[is_used], kind="stable")]
        new_index = np.zeros(len(frames), np.int32)
        new_index[kept_nodes] = np.arange(len(kept_nodes))

        links = links.take(np.argsort(new_index[links["source"]], kind="stable"))
        links["source"] = new_index[links["source"]]
        links["target"] = new_index[links["target"]]
        return replace(self, links=links, frames=frames[kept_nodes])

    @cached_property
    def phones(self) -> LinkPhones:
        """The phones of all links, with their frames."""
        label_table = self.graph.labels.table
        step_indices, link_of_step = steps_of_links(self.links)
        inputs = self.graph.arcs["input"][self.steps["arc"][step_indices]]

        # A phone begins at each step that is the first state of one.
        first_states = np.flatnonzero((inputs > 0) & (label_table["state"][inputs] == 0))
        link_of_phone = link_of_step[first_states]
        starts = self.steps["start"][step_indices[first_states]]
        first = np.searchsorted(link_of_phone, np.arange(len(self.links) + 1))

        # It ends where the next one begins, or with its link.
        ends = np.append(starts[1:], 0)
        ends[first[1:] - 1] = self.frames[self.links["target"]]

        return LinkPhones(
            first=first,
            links=link_of_phone,
            phones=label_table["phone"][inputs[first_states]],
            starts=starts,
            ends=ends,
        )


def term_weights(settings: SearchSettings) -> tuple[float, ...]:
    """Return the weight of each row of `WordLattice.score_terms`. The acoustic score's is first."""
    return (
        1.0,
        settings.duration_weight,
        settings.phone_duration_weight,
        settings.lm_weight,
        -settings.insertion_penalty,
        -settings.new_word_penalty,
    )


def steps_of_links(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of these links' steps, end to end, and each step's index in `links`."""
    step_indices = concatenated_ranges(links["first"], links["end"])
    owners = np.repeat(np.arange(len(links)), links["end"] - links["first"])
    return step_indices, owners


def concatenated_ranges(firsts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return range(firsts[0], ends[0]), then range(firsts[1], ends[1]), and so on, in one array."""
    numbers = np.empty((ends - firsts).sum(), np.int64)
    _fill_ranges(firsts.astype(np.int64), ends.astype(np.int64), numbers)
    return numbers


@kernel
def _fill_ranges(firsts: np.ndarray, ends: np.ndarray, numbers: np.ndarray) -> None:
    """Write the ranges into `numbers`, and never past its end."""
    position = 0
    for k in range(len(firsts)):
        room = len(numbers) - position
        for number in range(firsts[k], min(ends[k], firsts[k] + room)):
            numbers[position] = number
            position += 1
