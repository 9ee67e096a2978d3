"""What compiling a graph asks of OpenFst. Each binding is a module with these functions."""

from __future__ import annotations

from typing import Any, Protocol

from ..transducer import Transducer

# The binding's own object. An operation may change or use up those that it is given.
Fst = Any
# OpenFst's default of 1/1024 would visibly round path scores.
DELTA = 1e-5


class Binding(Protocol):
    def to_fst(self, transducer: Transducer) -> Fst: ...

    def from_fst(self, fst: Fst) -> Transducer: ...

    def count_states(self, fst: Fst) -> int: ...

    def compose(self, left: Fst, right: Fst) -> Fst:
        """Without the states that lie on no path."""

    def determinize(self, fst: Fst) -> Fst:
        """In the log semiring, so that a shared prefix carries the total probability of all that may follow it.

        The input must be unambiguous even without its epsilons, which may be removed. Then every path keeps its cost.
        """

    def minimize(self, fst: Fst) -> Fst:
        """Merge states with the same future, leaving labels and costs where they are."""

    def push(self, fst: Fst) -> Fst:
        """Move costs towards the start, so that the cheapest way on from any other state is free."""


def count_arcs(binding: Binding, fst: Fst) -> int:
    return sum(map(fst.num_arcs, range(binding.count_states(fst))))
