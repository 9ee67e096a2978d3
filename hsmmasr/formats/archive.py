"""The container of model, graph and index files.

An archive is a zip file. Its first entry, `header.json`, names the kind of file and its format
version, and every other entry is a NumPy array in `.npy` format. Nothing is pickled, so loading a
file cannot run code.
"""

from __future__ import annotations

import json
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import HsmmasrError, file_error
from .atomic import open_atomically

Arrays = dict[str, np.ndarray]

# An archive that claims to unpack to more than this is refused before anything is allocated.
MAX_BYTES = 2**34
# No more than this is read of a header that is read alone.
_MAX_HEADER_BYTES = 2**30
# Decompression releases the GIL, so this many arrays are unpacked at a time.
_READER_THREADS = 2
# Arrays are copied in blocks of this size, so that none is ever in memory twice.
_BLOCK_BYTES = 2**20

_HEADER_NAME = "header.json"
# The kind of file is named within this many bytes of the header's start.
_KIND_BYTES = 64
# The fixed part of a zip entry's local header. The fields that are not skipped are the signature,
# the compression method, and the lengths of the name and the extra field that follow.
_ZIP_ENTRY = struct.Struct("<4s4xH16xHH")

# What a damaged file can raise, in the zip reader or in the code that takes its contents apart.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
    OverflowError,
)


def write_archive(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Arrays,
    *,
    compress: bool | Callable[[str], bool],
) -> None:
    """Write a header and arrays as an archive of a `kind`, such as `model`.

    `compress` is either one choice for all entries, or a function of an entry's name. Entries
    carry no time stamp, so equal contents give equal bytes.
    """

    def entry(name: str) -> zipfile.ZipInfo:
        is_compressed = compress(name) if callable(compress) else compress
        info = zipfile.ZipInfo(name)
        info.compress_type = zipfile.ZIP_DEFLATED if is_compressed else zipfile.ZIP_STORED
        return info

    full_header = {"format": f"hsmmasr {kind}", "version": version, **header}
    with open_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(entry(_HEADER_NAME), json.dumps(full_header))
        for name, array in arrays.items():
            with archive.open(entry(f"{name}.npy"), "w", force_zip64=True) as member:
                _write_array(member, np.ascontiguousarray(array))


def _write_array(member: IO[bytes], array: np.ndarray) -> None:
    """Write a contiguous array as `np.save` does, but without copying it."""
    array_header = np.lib.format.header_data_from_array_1_0(array)
    np.lib.format.write_array_header_1_0(member, array_header)

    data = array.reshape(-1).view(np.uint8)
    for start in range(0, len(data), _BLOCK_BYTES):
        member.write(data[start : start + _BLOCK_BYTES].data)


@contextmanager
def read_archive(path: Path, kind: str, version: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """Yield the header and the arrays of an archive of this `kind`, up to this format `version`.

    Take the contents apart inside the `with` block. An error there, such as a missing key or a
    failed `require`, is reported to the user as damage to the file.
    """
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise file_error(path, error) from None

    try:
        with file:
            contents = _read_contents(file, path, kind, version)
        try:
            yield contents
        except HsmmasrError as error:
            raise ValueError(str(error)) from None
    except _DAMAGE_ERRORS as error:
        raise file_error(path, f"the {kind} file is damaged or cut off ({error})") from None


def _read_contents(
    file: IO[bytes], path: Path, kind: str, version: int
) -> tuple[dict[str, Any], Arrays]:
    if file.read(2) != b"PK":
        raise file_error(path, f"is not an hsmmasr {kind}")

    with zipfile.ZipFile(file) as archive:
        unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
        require(unpacked_bytes <= MAX_BYTES, "size")

        header = {}
        if _HEADER_NAME in archive.namelist():
            header = json.loads(archive.read(_HEADER_NAME))
        _check_kind_and_version(path, header, kind, version)

        return header, _read_arrays(archive)


def _check_kind_and_version(path: Path, header: Mapping[str, Any], kind: str, version: int) -> None:
    file_format = str(header.get("format"))
    if file_format != f"hsmmasr {kind}":
        cause = f"is not an hsmmasr {kind}"
        if "hsmmasr" in file_format:
            cause += f" but an {file_format}"
        raise file_error(path, cause)

    if header["version"] > version:
        raise file_error(
            path,
            f"has format version {header['version']}, and this release reads up to {version}; "
            "upgrade hsmmasr",
        )


def _read_arrays(archive: zipfile.ZipFile) -> Arrays:
    entries = [entry for entry in archive.infolist() if entry.filename != _HEADER_NAME]
    names = [entry.filename.removesuffix(".npy") for entry in entries]

    # In some versions of Python, reading a member is thread-safe but opening one is not. Nor is
    # the parser of literals, with which NumPy reads a header.
    members = [archive.open(entry) for entry in entries]
    layouts = list(map(_read_layout, members, entries))
    with ThreadPoolExecutor(_READER_THREADS) as pool:
        arrays = pool.map(_read_array, members, entries, layouts)
        return dict(zip(names, arrays, strict=True))


def _read_layout(member: IO[bytes], entry: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the type in the header of a `.npy` entry."""
    np.lib.format.read_magic(member)
    shape, is_fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
    require(not is_fortran_order and not dtype.hasobject, entry.filename)
    return shape, dtype


def _read_array(
    member: IO[bytes], entry: zipfile.ZipInfo, layout: tuple[tuple[int, ...], np.dtype]
) -> np.ndarray:
    """Read the data of a `.npy` entry, whose shape must agree with its size, and close it."""
    shape, dtype = layout
    with member:
        size = math.prod(shape) * dtype.itemsize
        require(size == entry.file_size - member.tell(), entry.filename)

        # Memory that NumPy allocates comes in huge pages, which speed up a large graph's search.
        data = np.empty(size, np.uint8)
        filled = 0
        while block := member.read(_BLOCK_BYTES):
            data[filled : filled + len(block)] = np.frombuffer(block, np.uint8)
            filled += len(block)
        require(filled == size, entry.filename)

        return np.ndarray(shape, dtype, data)


def read_archive_header(path: Path) -> dict[str, Any]:
    """Return an archive's header without reading its arrays.

    The result is empty if there is no readable header. `read_archive` will then say what is wrong.
    """
    try:
        return dict(json.loads(_read_header_bytes(path, _MAX_HEADER_BYTES)))
    except _DAMAGE_ERRORS:
        return {}


def archive_kind(path: Path) -> str | None:
    """Return `model`, `graph` or `index`, even for a file that is cut off.

    An archive that is neither a graph nor an index counts as a model. Any other file gives None.
    """
    header_start = _read_header_bytes(path, _KIND_BYTES) or _header_start_of_cut_off_file(path)
    if not header_start:
        return None

    for kind in ("graph", "index"):
        if f'"hsmmasr {kind}"'.encode() in header_start:
            return kind
    return "model"


def _read_header_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_HEADER_NAME) as header:
            return header.read(max_bytes)
    except _DAMAGE_ERRORS:
        return b""


def _header_start_of_cut_off_file(path: Path) -> bytes:
    """Return the start of the header from the zip's first entry, or nothing if it is not ours.

    A zip keeps its directory at its end, so `zipfile` cannot open one that is cut off.
    """
    try:
        with open(path, "rb") as file:
            entry = file.read(_ZIP_ENTRY.size)
            signature, compression, name_length, extra_length = _ZIP_ENTRY.unpack(entry)
            if signature != b"PK\3\4" or file.read(name_length) != _HEADER_NAME.encode():
                return b""
            file.read(extra_length)
            data = file.read(_BLOCK_BYTES)

        if compression == zipfile.ZIP_DEFLATED:
            data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, _KIND_BYTES)
    except (OSError, struct.error, zlib.error):
        return b""

    header_start = data[:_KIND_BYTES]
    return header_start if b'"hsmmasr ' in header_start else b""


def require(condition: Any, what: str) -> None:
    """Raise a ValueError that names `what`, unless the condition holds.

    Kernels index arrays without checks of their own, so loaders must check all that they read.
    """
    if not condition:
        raise ValueError(f"invalid {what}")


def require_indices(values: np.ndarray, low: int, limit: int, what: str) -> None:
    """Require signed integers that are at least `low` and less than `limit`."""
    require(values.dtype.kind == "i", what)
    if values.size:
        require(low <= values.min() <= values.max() < limit, what)


def require_offsets(offsets: np.ndarray, total: int, what: str) -> None:
    """Require the row offsets of a ragged array: integers from 0 to `total` that never fall."""
    require(offsets.dtype.kind == "i" and offsets.ndim == 1, what)
    require(offsets[0] == 0 and offsets[-1] == total, what)
    require((offsets[1:] >= offsets[:-1]).all(), what)


def add_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """Put a prefix before each name, so that the arrays of several parts can share an archive."""
    return {prefix + name: array for name, array in arrays.items()}


def extract_prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """Undo `add_prefix`: return the arrays whose names have this prefix, named without it."""
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }
