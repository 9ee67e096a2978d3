"""Word lattices, as users get them."""

from __future__ import annotations

from dataclasses import dataclass

from .segment import Segment


@dataclass(frozen=True)
class Link:
    """A word from the node `source` to the node `target`, or a pause if `word` is empty.

    Its scores are natural logs without weights: of its frames, of its states' and its phones' durations, and of the
    language model with the lexicon. `score` is their weighted sum less the penalties, and `posterior` the probability
    of all paths through it.
    """

    source: int
    target: int
    word: str
    phones: tuple[Segment, ...]
    acoustic: float
    state_durations: float
    phone_durations: float
    language: float
    score: float
    posterior: float


@dataclass(frozen=True)
class Lattice:
    """Node k lies times[k] seconds from the utterance's start. Paths run from the first node to the last.

    `weights` has the search settings that the links' scores were summed with.
    """

    times: tuple[float, ...]
    links: tuple[Link, ...]
    weights: dict[str, float]

    def __repr__(self) -> str:
        return f"<hsmmasr.Lattice: {len(self.times)} nodes, {len(self.links)} links>"
