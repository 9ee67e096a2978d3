"""The `Binding` over pywrapfst, the wrapper of OpenFst that pynini ships."""

from __future__ import annotations

import pywrapfst

from ..transducer import Transducer
from . import DELTA, Fst
from .binary import from_const_format, to_vector_format


def to_fst(transducer: Transducer) -> Fst:
    """Convert a transducer to pywrapfst's object, in memory."""
    return pywrapfst.Fst.read_from_string(to_vector_format(transducer))


def from_fst(fst: Fst) -> Transducer:
    """Convert pywrapfst's object to a transducer, in memory."""
    return from_const_format(pywrapfst.convert(fst, "const").write_to_string())


def count_states(fst: Fst) -> int:
    """Return the number of states."""
    return fst.num_states()


def compose(left: Fst, right: Fst) -> Fst:
    """Return left ∘ right, after sorting the arcs of both in place."""
    return pywrapfst.compose(left.arcsort("olabel"), right.arcsort("ilabel"))


def determinize(fst: Fst) -> Fst:
    """Determinize in the log semiring, and return to the tropical one."""
    fst = pywrapfst.determinize(pywrapfst.arcmap(fst, map_type="to_log"), delta=DELTA)
    return pywrapfst.arcmap(fst, map_type="to_std")


def minimize(fst: Fst) -> Fst:
    """Minimize with each arc's labels and rounded cost encoded as one label, so that none moves."""
    fst = pywrapfst.arcmap(fst, delta=DELTA, map_type="quantize")
    encoder = pywrapfst.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return fst.encode(encoder).minimize().decode(encoder)


def push(fst: Fst) -> Fst:
    """Push costs towards the start, in place."""
    return fst.push()
