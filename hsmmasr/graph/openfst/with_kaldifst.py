"""The `Binding` over kaldifst.

kaldifst takes arcs in bulk only from files, so they pass through temporary ones. It cannot push
weights, so NumPy does that.
"""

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
from . import DELTA, Fst
from .binary import from_const_format, to_vector_format

# On Windows, OpenFst reads a file's name in the system's code page, which may lack the letters of
# the user's name.
_ASCII_NAMES_ONLY = sys.platform == "win32"
_ADVICE = "set TMPDIR to another folder"


def to_fst(transducer: Transducer) -> Fst:
    """Convert a transducer to kaldifst's object, by way of a temporary file."""
    with _temporary_file() as path:
        path.write_bytes(to_vector_format(transducer))
        fst = kaldifst.StdVectorFst.read(os.fsencode(path))
        if fst is None:
            raise OSError("kaldifst could not read it")
        return fst


def from_fst(fst: Fst) -> Transducer:
    """Convert kaldifst's object to a transducer, by way of a temporary file."""
    with _temporary_file() as path:
        if not kaldifst.StdConstFst(fst).write(os.fsencode(path)):
            raise OSError("kaldifst could not write it")
        return from_const_format(path.read_bytes())


def count_states(fst: Fst) -> int:
    """Return the number of states."""
    return fst.num_states


def compose(left: Fst, right: Fst) -> Fst:
    """Return left ∘ right, after sorting the arcs of both in place."""
    kaldifst.arcsort(left, "olabel")
    kaldifst.arcsort(right, "ilabel")
    return kaldifst.compose(left, right)


def determinize(fst: Fst) -> Fst:
    """Determinize in the log semiring and remove epsilons, in place."""
    kaldifst.determinize_star(fst, delta=DELTA, use_log=True)
    return fst


def minimize(fst: Fst) -> Fst:
    """Minimize in place, without moving labels or costs."""
    kaldifst.minimize_encoded(fst, delta=DELTA)
    return fst


def push(fst: Fst) -> Fst:
    """Push costs towards the start."""
    return to_fst(push_costs(from_fst(fst)))


@contextmanager
def _temporary_file() -> Iterator[Path]:
    """Yield the path for a temporary file, and report any `OSError` with advice to the user.

    The file gets a folder of its own, since Windows lets nobody else open a named temporary file.
    """
    parent = _temporary_root()
    try:
        with tempfile.TemporaryDirectory(
            prefix="hsmmasr-", dir=parent, ignore_cleanup_errors=True
        ) as folder:
            yield Path(folder, "graph.fst")
    except OSError as error:
        cause = error.strerror or error
        raise file_error(parent, f"cannot hold a temporary graph ({cause}); {_ADVICE}") from None


def _temporary_root() -> str:
    """Return a folder for temporary files whose path OpenFst can open."""
    for folder in (tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC")):
        if folder and (folder.isascii() or not _ASCII_NAMES_ONLY):
            return folder
    raise HsmmasrError(f"kaldifst needs a temporary folder with an ASCII path; {_ADVICE}")
