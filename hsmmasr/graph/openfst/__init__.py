"""OpenFst, through pynini where that is installed and through kaldifst elsewhere.

Each binding is a module with the functions that `Binding` lists. No other package imports either
library.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any, Protocol

from ...errors import HsmmasrError
from ..transducer import Transducer

# The bindings' modules, in order of preference.
BINDINGS = ("with_pynini", "with_kaldifst")
# Costs that differ by less than this count as equal. OpenFst's default of 1/1024 would visibly
# round the scores of paths.
DELTA = 1e-5

# A transducer as the binding's own object.
Fst = Any


class Binding(Protocol):
    """The operations that compiling a graph needs. Each may change or use up its arguments."""

    def to_fst(self, transducer: Transducer) -> Fst:
        """Convert a transducer to the binding's own object."""

    def from_fst(self, fst: Fst) -> Transducer:
        """Convert the binding's own object to a transducer."""

    def count_states(self, fst: Fst) -> int:
        """Return the number of states."""

    def compose(self, left: Fst, right: Fst) -> Fst:
        """Return left ∘ right, without the states that lie on no path."""

    def determinize(self, fst: Fst) -> Fst:
        """Determinize in the log semiring.

        A shared prefix then carries the total probability of all that may follow it. Epsilons may
        be removed, so the input must be unambiguous even without them. Every path keeps its cost.
        """

    def minimize(self, fst: Fst) -> Fst:
        """Merge states with the same future, leaving labels and costs where they are."""

    def push(self, fst: Fst) -> Fst:
        """Move costs towards the start, so that any other state's cheapest way on is free."""


def library() -> Binding:
    """Return the first binding that loads, or raise an error that says what to install."""
    causes = []
    for name in BINDINGS:
        try:
            return import_module(f".{name}", __name__)
        except ImportError as error:
            causes.append(str(error))

    raise HsmmasrError(
        f"building a graph needs pynini or kaldifst ({'; '.join(causes)}): `pip install kaldifst`. "
        "A graph saved on another machine works without them."
    )


def count_arcs(binding: Binding, fst: Fst) -> int:
    """Return the number of arcs of a transducer that belongs to either binding."""
    return sum(map(fst.num_arcs, range(binding.count_states(fst))))
