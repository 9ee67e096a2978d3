"""A digest of all the source code that can reach a module's kernels.

That is the module's own source, and whatever it imports from its package, directly or not.
Subroutines, intrinsics, constants and record types all arrive by imports. The imports are found by
a regular expression, since parsing the files would slow every start.
"""

from __future__ import annotations

import hashlib
import os
import re
from functools import cache
from typing import NamedTuple

# The groups are the module and the names of `from module import names`, and the module of
# `import module`.
_IMPORT = re.compile(rb"\n[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))")


class _SourceFile(NamedTuple):
    """The digest of one file, and the paths of the files that it imports from its package."""

    digest: bytes
    imports: frozenset[str]


@cache
def source_digest(path: str, package: str) -> str:
    """Return a SHA-256 of a module and of all that it imports from its top-level package.

    Args:
        path: The module's file.
        package: The dotted name of the package that holds the file, such as `hsmmasr.search`.
    """
    path = os.path.abspath(path)
    root = path
    for _ in package.split("."):
        root = os.path.dirname(root)

    reached = {path}
    unread = [path]
    while unread:
        new_imports = _read_source(unread.pop(), root).imports - reached
        reached |= new_imports
        unread.extend(new_imports)

    digests = [_read_source(file, root).digest for file in sorted(reached)]
    return hashlib.sha256(b"".join(digests)).hexdigest()


@cache
def _read_source(path: str, root: str) -> _SourceFile:
    """Read one file of the top-level package whose folder is `root`."""
    with open(path, "rb") as file:
        source = file.read()

    stems = []
    for from_module, names, plain_module in _IMPORT.findall(b"\n" + source):
        stem = _module_stem((from_module or plain_module).decode(), path, root)
        if stem is None:
            continue
        stems.append(stem)
        if os.path.isdir(stem):  # What is imported from a package may be its modules.
            stems += [os.path.join(stem, name.decode()) for name in re.findall(rb"\w+", names)]

    imports = frozenset(filter(os.path.isfile, map(_module_file, stems)))
    return _SourceFile(hashlib.sha256(source).digest(), imports)


def _module_stem(module: str, importer: str, root: str) -> str | None:
    """Return the path, without a suffix, of a module that the file `importer` imports.

    Return None for a module outside the top-level package in the folder `root`.
    """
    name = module.lstrip(".")
    dots = len(module) - len(name)
    parts = name.split(".")
    if dots:
        base = os.path.join(importer, *[os.pardir] * dots)
    elif parts[0] == os.path.basename(root):
        base = os.path.join(root, os.pardir)
    else:
        return None
    return os.path.normpath(os.path.join(base, *parts))


def _module_file(stem: str) -> str:
    if os.path.isdir(stem):
        return os.path.join(stem, "__init__.py")
    return f"{stem}.py"
