"""Word lattices, as users get them. The search has a more compact form of its own."""

from __future__ import annotations

from dataclasses import dataclass

from .segment import Segment


@dataclass(frozen=True)
class Link:
    """An arc of a lattice: one word or one pause, with its scores.

    The four partial scores are natural logs, and no weight has been applied to them.

    Attributes:
        source: The node at which the link starts, as an index into `Lattice.times`.
        target: The node at which it ends.
        word: The word, or an empty string for a pause.
        phones: The link's phones, with their times.
        acoustic: The log likelihood of the link's frames.
        state_durations: The score of its states' durations, or of an HMM's transitions.
        phone_durations: The score of its whole phones' durations, less their usual score.
        language: The score of the language model and the lexicon.
        score: The weighted sum of the four partial scores, less the penalties.
        posterior: The total probability of all paths through the link, from 0 to 1.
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
    """An acyclic graph of the likely hypotheses for one utterance.

    Each path from the first node to the last is a hypothesis.

    Attributes:
        times: The time of each node, in seconds from the start of the utterance.
        links: The words and pauses that lead from node to node.
        weights: The search settings with which each `Link.score` was summed, by their names, such
            as `lm_weight` and `insertion_penalty`.
    """

    times: tuple[float, ...]
    links: tuple[Link, ...]
    weights: dict[str, float]

    def __repr__(self) -> str:
        return f"<hsmmasr.Lattice: {len(self.times)} nodes, {len(self.links)} links>"
