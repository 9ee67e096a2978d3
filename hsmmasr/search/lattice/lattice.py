"""The lattice of one utterance, as arrays."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...config.settings import SearchSettings
from ...graph.graph import Graph
from ...kernels.jit import kernel
from ..search import Path

# A link is a word, or a pause if `word` is 0. It went through steps[first:end]. Its scores are natural logs without
# weights: of the frames, of its states' durations, of its phones' durations, and of L and G. `new` marks one spelled.
LINK = np.dtype(
    [(name, np.int32) for name in ("source", "target", "word", "first", "end", "new")]
    + [
        (name, np.float64)
        for name in ("acoustic", "state_durations", "phone_durations", "language")
    ]
)
# An arc of the graph, the frames that it took, and how much better than the filler it scored them.
STEP = np.dtype([("arc", np.int32), ("start", np.int32), ("end", np.int32), ("margin", np.float32)])


@dataclass(frozen=True)
class Lattice:
    """Node k lies at the frame boundary frames[k], in order of time. Paths run from the first node to the last, and
    links are sorted by their source. Word k is words[k − 1]. One that is not `complete` ends in no final state.
    """

    graph: Graph
    links: np.ndarray
    frames: np.ndarray
    steps: np.ndarray
    spelled: tuple[str, ...] = ()  # the new words, which follow the graph's
    complete: bool = True

    def text_of(self, word: int) -> str:
        known = len(self.graph.words)
        return self.graph.words[word - 1] if word <= known else self.spelled[word - 1 - known]

    def words_on(self, route: np.ndarray) -> np.ndarray:
        """Its links that are no pauses."""
        return route[self.links["word"][route] > 0]

    def words_of(self, route: np.ndarray) -> list[str]:
        """A route is the links of a path."""
        return [self.text_of(word) for word in self.links["word"][route].tolist() if word]

    def scores(self, weights: SearchSettings) -> np.ndarray:
        return np.array(link_weights(weights)) @ self.parts

    @property
    def parts(self) -> np.ndarray:
        """(6, links), of which `link_weights` make the scores."""
        links = self.links
        own = (
            links[name] for name in ("acoustic", "state_durations", "phone_durations", "language")
        )
        return np.array([*own, links["word"] > 0, links["new"]], np.float64)

    def path(self, route: np.ndarray, weights: SearchSettings) -> Path:
        steps = self.steps[ranges(self.links["first"][route], self.links["end"][route])]
        score = float(self.scores(weights)[route].sum())
        return Path(
            steps["arc"], steps["end"], steps["margin"].astype(np.float64), score, self.complete
        )

    def states_of(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steps of those links that took frames, and each one's index in `chosen`."""
        links = self.links[chosen]
        steps = self.steps[ranges(links["first"], links["end"])]
        emits = steps["end"] > steps["start"]
        return steps[emits], np.repeat(np.arange(len(links)), links["end"] - links["first"])[emits]

    def with_links(self, links: np.ndarray, frames: np.ndarray | None = None) -> Lattice:
        """Nodes that the links do not touch are dropped, and the others put in order of time."""
        frames = self.frames if frames is None else frames
        used = np.zeros(len(frames), bool)
        used[links["source"]] = used[links["target"]] = True
        order = np.flatnonzero(used)[np.argsort(frames[used], kind="stable")]
        number = np.zeros(len(frames), np.int32)
        number[order] = np.arange(len(order))
        links = links.take(np.argsort(number[links["source"]], kind="stable"))
        links["source"], links["target"] = number[links["source"]], number[links["target"]]
        return dataclasses.replace(self, links=links, frames=frames[order])

    @cached_property
    def phones(self) -> LinkPhones:
        steps = ranges(self.links["first"], self.links["end"])
        owners = np.repeat(np.arange(len(self.links)), self.links["end"] - self.links["first"])
        inputs, table = self.graph.arcs["input"][self.steps["arc"][steps]], self.graph.labels.table
        opens = np.flatnonzero((inputs > 0) & (table["state"][inputs] == 0))
        owners, starts = owners[opens], self.steps["start"][steps[opens]]
        first = np.searchsorted(owners, np.arange(len(self.links) + 1))
        ends = np.append(starts[1:], 0)
        ends[first[1:] - 1] = self.frames[self.links["target"]]
        return LinkPhones(first, owners, table["phone"][inputs[opens]], starts, ends)


@dataclass(frozen=True)
class LinkPhones:
    """The phones of all links, end to end. Link k has those from first[k] to first[k + 1], and at least one."""

    first: np.ndarray
    links: np.ndarray
    phones: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def link_weights(weights: SearchSettings) -> tuple[float, ...]:
    penalties = -weights.insertion_penalty, -weights.new_word_penalty
    return (
        1.0,
        weights.duration_weight,
        weights.phone_duration_weight,
        weights.lm_weight,
        *penalties,
    )


def ranges(firsts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The numbers from firsts[0] to ends[0], then from firsts[1] to ends[1], and so on."""
    numbers = np.empty((ends - firsts).sum(), np.int64)
    _fill_ranges(firsts.astype(np.int64), ends.astype(np.int64), numbers)
    return numbers


@kernel
def _fill_ranges(firsts: np.ndarray, ends: np.ndarray, numbers: np.ndarray) -> None:
    at = 0
    for k in range(len(firsts)):
        for number in range(firsts[k], min(ends[k], firsts[k] + len(numbers) - at)):
            numbers[at] = number
            at += 1
