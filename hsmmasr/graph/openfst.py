"""The bridge to pynini, and its only importer.

Arcs cross it in OpenFst's binary formats: one by one in Python they would cost microseconds each.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import HsmmasrError
from .transducer import ARC, Transducer

Fst = Any
_MAGIC = 2125659606
_COUNTS = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_EXPANDED_AND_MUTABLE = 3
_ALIGNED = 4
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("epsilons", "<u4", 2)])
# OpenFst's default of 1/1024 would visibly round path scores.
_DELTA = 1e-5


def library() -> Any:
    try:
        import pywrapfst
    except ImportError:
        raise HsmmasrError(
            "building a graph needs pynini: `pip install pynini` on Linux x86-64, or "
            "`conda install -c conda-forge pynini` elsewhere. A graph saved on another machine works without it."
        ) from None
    return pywrapfst


def to_bytes(transducer: Transducer) -> bytes:
    """The vector format: for each state its final cost, its number of arcs as 64 bits, then the arcs."""
    states = len(transducer.finals)
    order = np.argsort(transducer.sources, kind="stable")
    counts = np.bincount(transducer.sources, minlength=states)
    heads = 3 * np.arange(states) + 4 * (np.cumsum(counts) - counts)
    words = np.zeros(3 * states + 4 * len(order), "<i4")
    words[heads], words[heads + 1] = transducer.finals.astype("<f4").view("<i4"), counts
    is_arc = np.ones(len(words), bool)
    for field in range(3):
        is_arc[heads + field] = False
    words[is_arc] = transducer.arcs[order].view("<i4")
    counts_header = _COUNTS.pack(2, 0, _EXPANDED_AND_MUTABLE, transducer.start, states, len(order))
    return _header(b"vector") + counts_header + words.tobytes()


def to_fst(transducer: Transducer) -> Fst:
    return library().Fst.read_from_string(to_bytes(transducer))


def from_fst(fst: Fst) -> Transducer:
    """By way of the const format, which is two arrays."""
    data = library().convert(fst, "const").write_to_string()
    position = len(_header(b"const"))
    _, flags, _, start, state_count, arc_count = _COUNTS.unpack_from(data, position)
    position += _COUNTS.size
    position += -position % 16 if flags & _ALIGNED else 0
    states = np.frombuffer(data, _CONST_STATE, state_count, position)
    arcs = np.frombuffer(data, ARC, arc_count, len(data) - arc_count * ARC.itemsize)
    sources = np.repeat(np.arange(state_count, dtype=np.int32), states["count"])
    return Transducer(sources, arcs.copy(), states["final"].copy(), start)


def _header(kind: bytes) -> bytes:
    return struct.pack("<ii", _MAGIC, len(kind)) + kind + struct.pack("<i", 8) + b"standard"


def count_arcs(fst: Fst) -> int:
    return sum(map(fst.num_arcs, range(fst.num_states())))


def compose(left: Fst, right: Fst) -> Fst:
    return library().compose(left.arcsort("olabel"), right.arcsort("ilabel"))


def determinize(fst: Fst) -> Fst:
    """In the log semiring, so that a shared prefix carries the total probability of all that may follow it.

    The input is unambiguous, so every path keeps its cost.
    """
    openfst = library()
    return openfst.arcmap(openfst.determinize(openfst.arcmap(fst, map_type="to_log"), delta=_DELTA), map_type="to_std")


def minimize(fst: Fst) -> Fst:
    """Merge states with the same future, leaving labels and costs where they are."""
    openfst = library()
    fst = openfst.arcmap(fst, delta=_DELTA, map_type="quantize")
    encoder = openfst.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    return fst.encode(encoder).minimize().decode(encoder)


def with_symbols(transducer: Transducer, inputs: Sequence[str], outputs: Sequence[str]) -> Fst:
    """For export. Label k is named by element k − 1."""
    tables = library().SymbolTable(), library().SymbolTable()
    for table, names in zip(tables, (inputs, outputs), strict=True):
        for label, name in enumerate(("<eps>", *names)):
            table.add_symbol(f"{name}~{label}" if table.member(name) else name, label)
    return to_fst(transducer).set_input_symbols(tables[0]).set_output_symbols(tables[1])
