"""A digest of all the source that can reach a module's kernels: its own, and what it imports from its package.

Subroutines, intrinsics, constants and record types all arrive by imports. Those are found by a pattern, since parsing
the files would slow every start.
"""

from __future__ import annotations

import hashlib
import os
import re
from functools import cache

_IMPORT = re.compile(rb"\n[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))")


def source_digest(path: str, package: str) -> str:
    """`path` is the module's file, and `package` the dotted name of its folder."""
    root = os.path.abspath(path)
    for _ in package.split("."):
        root = os.path.dirname(root)
    reached, waiting = set(), {os.path.abspath(path)}
    while waiting:
        reached |= waiting
        waiting = {file for each in waiting for file in _read(each, root)[1]} - reached
    return hashlib.sha256(b"".join(_read(each, root)[0] for each in sorted(reached))).hexdigest()


@cache
def _read(path: str, root: str) -> tuple[bytes, frozenset[str]]:
    """A file's digest, and the files that it imports from the package in the folder `root`."""
    with open(path, "rb") as file:
        source = file.read()
    stems = []
    for origin, names, plain in _IMPORT.findall(b"\n" + source):
        module = (origin or plain).decode()
        parts = module.lstrip(".").split(".")
        dots = len(module) - len(module.lstrip("."))
        if dots or parts[0] == os.path.basename(root):
            stem = os.path.normpath(
                os.path.join(path if dots else root, *[os.pardir] * (dots or 1), *parts)
            )
            stems.append(stem)
            if os.path.isdir(stem):  # the names may be modules
                stems += [os.path.join(stem, name.decode()) for name in re.findall(rb"\w+", names)]
    files = (
        os.path.join(stem, "__init__.py") if os.path.isdir(stem) else f"{stem}.py" for stem in stems
    )
    return hashlib.sha256(source).digest(), frozenset(filter(os.path.isfile, files))
