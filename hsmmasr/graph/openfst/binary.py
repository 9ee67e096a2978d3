"""OpenFst's binary formats. Arcs reach the bindings in these, since one by one in Python they would be slow."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from ..transducer import ARC, Transducer

_MAGIC, _SYMBOLS_MAGIC = 2125659606, 2125658996
_COUNTS = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_EXPANDED_AND_MUTABLE = 3
_BOTH_SYMBOL_TABLES, _ALIGNED = 3, 4
_CONST_STATE = np.dtype(
    [("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("epsilons", "<u4", 2)]
)


def to_vector_format(
    transducer: Transducer, names: tuple[Sequence[str], Sequence[str]] | None = None
) -> bytes:
    """For each state its final cost, its number of arcs as 64 bits, then the arcs.

    `names` are those of the input and the output labels. Label k is named by element k − 1.
    """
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
    flags = _BOTH_SYMBOL_TABLES if names else 0
    counts_header = _COUNTS.pack(
        2, flags, _EXPANDED_AND_MUTABLE, transducer.start, states, len(order)
    )
    return b"".join(
        [_header("vector"), counts_header, *map(_symbol_table, names or ()), words.data]
    )


def from_const_format(data: bytes) -> Transducer:
    """The const format is two arrays, where the vector format would have to be walked state by state."""
    position = len(_header("const"))
    _, flags, _, start, state_count, arc_count = _COUNTS.unpack_from(data, position)
    position += _COUNTS.size
    position += -position % 16 if flags & _ALIGNED else 0
    states = np.frombuffer(data, _CONST_STATE, state_count, position)
    arcs = np.frombuffer(data, ARC, arc_count, len(data) - arc_count * ARC.itemsize)
    sources = np.repeat(np.arange(state_count, dtype=np.int32), states["count"])
    return Transducer(sources, arcs.copy(), states["final"].copy(), start)


def _string(text: str) -> bytes:
    data = text.encode()
    return struct.pack("<i", len(data)) + data


def _header(kind: str) -> bytes:
    return struct.pack("<i", _MAGIC) + _string(kind) + _string("standard")


def _symbol_table(names: Sequence[str]) -> bytes:
    labels: dict[str, int] = {}
    for label, name in enumerate(("<eps>", *names)):
        while name in labels:
            name = f"{name}~{label}"
        labels[name] = label
    head = (
        struct.pack("<i", _SYMBOLS_MAGIC)
        + _string("<unspecified>")
        + struct.pack("<qq", len(labels), len(labels))
    )
    return head + b"".join(
        _string(name) + struct.pack("<q", label) for name, label in labels.items()
    )
