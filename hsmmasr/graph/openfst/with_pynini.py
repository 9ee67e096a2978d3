"""The `Binding` over pywrapfst, which pynini ships."""

from __future__ import annotations

import pywrapfst

from ..transducer import Transducer
from .binary import from_const_format, to_vector_format
from .binding import DELTA, Fst


def to_fst(transducer: Transducer) -> Fst:
    return pywrapfst.Fst.read_from_string(to_vector_format(transducer))


def from_fst(fst: Fst) -> Transducer:
    return from_const_format(pywrapfst.convert(fst, "const").write_to_string())


def count_states(fst: Fst) -> int:
    return fst.num_states()


def compose(left: Fst, right: Fst) -> Fst:
    return pywrapfst.compose(left.arcsort("olabel"), right.arcsort("ilabel"))


def determinize(fst: Fst) -> Fst:
    fst = pywrapfst.determinize(pywrapfst.arcmap(fst, map_type="to_log"), delta=DELTA)
    return pywrapfst.arcmap(fst, map_type="to_std")


def minimize(fst: Fst) -> Fst:
    fst = pywrapfst.arcmap(fst, delta=DELTA, map_type="quantize")
    encoder = pywrapfst.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return fst.encode(encoder).minimize().decode(encoder)


def push(fst: Fst) -> Fst:
    return fst.push()
