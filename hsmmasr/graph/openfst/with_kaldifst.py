"""The `Binding` over kaldifst. That cannot push weights, and takes arcs in bulk from files alone."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import kaldifst

from ...errors import HsmmasrError, file_error
from ..pushing import push_costs
from ..transducer import Transducer
from .binary import from_const_format, to_vector_format
from .binding import DELTA, Fst

# On Windows OpenFst reads a file's name in the system's code page, which may lack the letters of the user's name.
_ASCII_NAMES_ONLY = sys.platform == "win32"
_NEXT_STEP = "set TMPDIR to another folder"


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """In a folder of its own, since Windows lets nobody else open a named temporary file."""
    places = tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC")
    place = next(
        (each for each in places if each and (each.isascii() or not _ASCII_NAMES_ONLY)), None
    )
    if place is None:
        raise HsmmasrError(f"kaldifst needs a temporary folder with an ASCII path; {_NEXT_STEP}")
    try:
        with tempfile.TemporaryDirectory(
            prefix="hsmmasr-", dir=place, ignore_cleanup_errors=True
        ) as folder:
            yield Path(folder, "graph.fst")
    except OSError as error:
        raise file_error(
            place, f"cannot hold a temporary graph ({error.strerror or error}); {_NEXT_STEP}"
        ) from None


def to_fst(transducer: Transducer) -> Fst:
    with _scratch_file() as path:
        path.write_bytes(to_vector_format(transducer))
        if (fst := kaldifst.StdVectorFst.read(os.fsencode(path))) is None:
            raise OSError("kaldifst could not read it")
        return fst


def from_fst(fst: Fst) -> Transducer:
    with _scratch_file() as path:
        if not kaldifst.StdConstFst(fst).write(os.fsencode(path)):
            raise OSError("kaldifst could not write it")
        return from_const_format(path.read_bytes())


def count_states(fst: Fst) -> int:
    return fst.num_states


def compose(left: Fst, right: Fst) -> Fst:
    kaldifst.arcsort(left, "olabel")
    kaldifst.arcsort(right, "ilabel")
    return kaldifst.compose(left, right)


def determinize(fst: Fst) -> Fst:
    kaldifst.determinize_star(fst, delta=DELTA, use_log=True)
    return fst


def minimize(fst: Fst) -> Fst:
    kaldifst.minimize_encoded(fst, delta=DELTA)
    return fst


def push(fst: Fst) -> Fst:
    return to_fst(push_costs(from_fst(fst)))
