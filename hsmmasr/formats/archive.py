"""The container of model, graph and index files: a zip of one JSON header and NumPy arrays, with no pickle."""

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
from .atomic import replacing

Arrays = dict[str, np.ndarray]
MAX_BYTES = 2**34
_READERS = 2
_BLOCK_BYTES = 2**20
_HEADER = "header.json"
# The kind of file is named within this much of the header.
_KIND_BYTES = 64
# What precedes a zip's entry. Of its fields, we need the signature, the compression and the lengths of what follows.
_ZIP_ENTRY = struct.Struct("<4s4xH16xHH")


def write_archive(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Arrays,
    *,
    compress: bool | Callable[[str], bool],
) -> None:
    """Equal contents give equal bytes: entries carry no time. `compress` may decide by an entry's name."""

    def entry(name: str) -> zipfile.ZipInfo:
        info = zipfile.ZipInfo(name)
        info.compress_type = (
            zipfile.ZIP_DEFLATED
            if (compress(name) if callable(compress) else compress)
            else zipfile.ZIP_STORED
        )
        return info

    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(
            entry(_HEADER), json.dumps({"format": f"hsmmasr {kind}", "version": version, **header})
        )
        for name, array in arrays.items():
            with archive.open(entry(f"{name}.npy"), "w", force_zip64=True) as member:
                _write_array(member, np.ascontiguousarray(array))


@contextmanager
def read_archive(path: Path, kind: str, version: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays. Whatever the block finds missing or misshapen is reported as damage."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise file_error(path, error) from None
    try:
        with file:
            if file.read(2) != b"PK":
                raise file_error(path, f"is not an hsmmasr {kind}")
            with zipfile.ZipFile(file) as archive:
                require(sum(info.file_size for info in archive.infolist()) <= MAX_BYTES, "size")
                header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else {}
                _check_kind(path, header, kind, version)
                arrays = _read_arrays(archive)
        try:
            yield header, arrays
        except HsmmasrError as error:
            raise ValueError(str(error)) from None
    except _DAMAGE as error:
        raise file_error(path, f"the {kind} file is damaged or cut off ({error})") from None


def kind_of(path: Path) -> str | None:
    """`model`, `graph` or `index`, if the header says so."""
    start = _header_bytes(path, _KIND_BYTES) or _header_of_cut_off_file(path)
    kinds = (kind for kind in ("graph", "index") if f'"hsmmasr {kind}"'.encode() in start)
    return next(kinds, "model") if start else None


def header_of(path: Path) -> dict[str, Any]:
    """Empty where there is none. Reading the whole file will say what is wrong."""
    try:
        return dict(json.loads(_header_bytes(path, 2**30)))
    except _DAMAGE:
        return {}


def _header_of_cut_off_file(path: Path) -> bytes:
    """Return the start of the header from the first entry, since a zip that is cut off has lost its directory."""
    try:
        with open(path, "rb") as file:
            signature, compression, name_length, extra_length = _ZIP_ENTRY.unpack(
                file.read(_ZIP_ENTRY.size)
            )
            if signature != b"PK\3\4" or file.read(name_length) != _HEADER.encode():
                return b""
            file.read(extra_length)
            start = file.read(_BLOCK_BYTES)
        if compression == zipfile.ZIP_DEFLATED:
            start = zlib.decompressobj(-zlib.MAX_WBITS).decompress(start, _KIND_BYTES)
    except (OSError, struct.error, zlib.error):
        return b""
    return start[:_KIND_BYTES] if b'"hsmmasr ' in start[:_KIND_BYTES] else b""


def _header_bytes(path: Path, most: int) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_HEADER) as header:
            return header.read(most)
    except _DAMAGE:
        return b""


_DAMAGE = (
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


def require(condition: Any, what: str) -> None:
    """Check data that kernels will index without checks of their own."""
    if not condition:
        raise ValueError(f"invalid {what}")


def require_indices(values: np.ndarray, low: int, limit: int, what: str) -> None:
    require(
        values.dtype.kind == "i"
        and (values.size == 0 or low <= values.min() <= values.max() < limit),
        what,
    )


def require_offsets(offsets: np.ndarray, total: int, what: str) -> None:
    require(
        offsets.dtype.kind == "i"
        and offsets.ndim == 1
        and offsets[0] == 0
        and offsets[-1] == total,
        what,
    )
    require((offsets[1:] >= offsets[:-1]).all(), what)


def _check_kind(path: Path, header: Mapping[str, Any], kind: str, version: int) -> None:
    found = str(header.get("format"))
    if found != f"hsmmasr {kind}":
        raise file_error(
            path, f"is not an hsmmasr {kind}" + (f" but an {found}" if "hsmmasr" in found else "")
        )
    if header["version"] > version:
        raise file_error(
            path,
            f"has format version {header['version']}, and this release reads up to {version}; upgrade hsmmasr",
        )


def _write_array(member: IO[bytes], array: np.ndarray) -> None:
    """As `np.save` does, but without copies of the array."""
    np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
    data = array.reshape(-1).view(np.uint8)
    for first in range(0, len(data), _BLOCK_BYTES):
        member.write(data[first : first + _BLOCK_BYTES].data)


def _read_arrays(archive: zipfile.ZipFile) -> Arrays:
    """Unpacking releases the GIL. All members are opened first, since in some Pythons only reading is thread-safe."""
    entries = [each for each in archive.infolist() if each.filename != _HEADER]
    members = [archive.open(each) for each in entries]
    with ThreadPoolExecutor(_READERS) as pool:
        arrays = pool.map(_read_array, members, entries)
        return {
            each.filename.removesuffix(".npy"): array
            for each, array in zip(entries, arrays, strict=True)
        }


def _read_array(member: IO[bytes], info: zipfile.ZipInfo) -> np.ndarray:
    with member:
        np.lib.format.read_magic(member)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        require(
            not fortran and not dtype.hasobject and size == info.file_size - member.tell(),
            info.filename,
        )
        # NumPy's own memory comes in huge pages, which a search of a large graph gains by.
        data, filled = np.empty(size, np.uint8), 0
        while block := member.read(_BLOCK_BYTES):
            data[filled : filled + len(block)] = np.frombuffer(block, np.uint8)
            filled += len(block)
        require(filled == size, info.filename)
        return np.ndarray(shape, dtype, data)


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def within(prefix: str, arrays: Arrays) -> Arrays:
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }
