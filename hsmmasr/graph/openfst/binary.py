"""OpenFst's binary formats.

Arcs pass to and from the bindings in these formats, since one by one in Python they would be slow.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np

from ..transducer import ARC, Transducer

_FST_MAGIC = 2125659606
_SYMBOL_TABLE_MAGIC = 2125658996
_VECTOR_FORMAT_VERSION = 2

# The end of a file's header: version, flags, properties, start state, states and arcs.
_HEADER_FIELDS = struct.Struct("<iiQqqq")
_FLAG_BOTH_SYMBOL_TABLES = 0b011
_FLAG_ALIGNED = 0b100
_PROPERTIES_EXPANDED_AND_MUTABLE = 0b11

# In an aligned file, each array starts at a multiple of this many bytes.
_ALIGNMENT = 16
# The sizes in the vector format, in 32-bit words.
_STATE_WORDS = 3
_ARC_WORDS = 4
_CONST_STATE = np.dtype(
    [("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("epsilons", "<u4", 2)]
)


def to_vector_format(
    transducer: Transducer, names: tuple[Sequence[str], Sequence[str]] | None = None
) -> bytes:
    """Return the contents of a file in OpenFst's vector format.

    Args:
        transducer: The transducer to write.
        names: The names of the input labels and those of the output labels, for symbol tables.
            Label k is named by element k − 1.
    """
    flags = 0
    symbol_tables = []
    if names:
        flags = _FLAG_BOTH_SYMBOL_TABLES
        symbol_tables = [_symbol_table(label_names) for label_names in names]

    header = _header_start("vector") + _HEADER_FIELDS.pack(
        _VECTOR_FORMAT_VERSION,
        flags,
        _PROPERTIES_EXPANDED_AND_MUTABLE,
        transducer.start,
        len(transducer.finals),
        len(transducer.sources),
    )
    return b"".join([header, *symbol_tables, _vector_states(transducer).data])


def _vector_states(transducer: Transducer) -> np.ndarray:
    """Lay out each state's final cost, its number of arcs in 64 bits, and its arcs, as words."""
    state_count = len(transducer.finals)
    arc_counts = np.bincount(transducer.sources, minlength=state_count)
    arcs_before = np.cumsum(arc_counts) - arc_counts
    state_offsets = _STATE_WORDS * np.arange(state_count) + _ARC_WORDS * arcs_before

    words = np.zeros(_STATE_WORDS * state_count + _ARC_WORDS * len(transducer.sources), "<i4")
    words[state_offsets] = transducer.finals.astype("<f4").view("<i4")
    words[state_offsets + 1] = arc_counts

    belongs_to_arc = np.ones(len(words), bool)
    for word in range(_STATE_WORDS):
        belongs_to_arc[state_offsets + word] = False
    by_source = np.argsort(transducer.sources, kind="stable")
    words[belongs_to_arc] = transducer.arcs[by_source].view("<i4")
    return words


def from_const_format(data: bytes) -> Transducer:
    """Read the contents of a file in OpenFst's const format, without symbol tables.

    That format is two arrays, whereas the vector format would have to be walked state by state.
    """
    offset = len(_header_start("const"))
    _, flags, _, start, state_count, arc_count = _HEADER_FIELDS.unpack_from(data, offset)
    offset += _HEADER_FIELDS.size
    if flags & _FLAG_ALIGNED:
        offset += -offset % _ALIGNMENT

    states = np.frombuffer(data, _CONST_STATE, state_count, offset)
    arcs = np.frombuffer(data, ARC, arc_count, len(data) - arc_count * ARC.itemsize)
    return Transducer(
        sources=np.repeat(np.arange(state_count, dtype=np.int32), states["count"]),
        arcs=arcs.copy(),
        finals=states["final"].copy(),
        start=start,
    )


def _header_start(fst_type: str) -> bytes:
    """Return the magic number, the type of the transducer and the type of its arcs."""
    return struct.pack("<i", _FST_MAGIC) + _pack_string(fst_type) + _pack_string("standard")


def _symbol_table(names: Sequence[str]) -> bytes:
    """Return the table for the labels from 1 on. A repeated name gets its label as a suffix."""
    labels: dict[str, int] = {}
    for label, name in enumerate(("<eps>", *names)):
        while name in labels:
            name = f"{name}~{label}"
        labels[name] = label

    parts = [
        struct.pack("<i", _SYMBOL_TABLE_MAGIC),
        _pack_string("<unspecified>"),  # the table's name
        struct.pack("<qq", len(labels), len(labels)),  # the next free label, and the size
    ]
    parts += [_pack_string(name) + struct.pack("<q", label) for name, label in labels.items()]
    return b"".join(parts)


def _pack_string(text: str) -> bytes:
    data = text.encode()
    return struct.pack("<i", len(data)) + data
