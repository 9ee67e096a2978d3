"""Text files, however they were saved: every text format is decoded here."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..errors import HsmmasrError, file_error
from ..runtime.progress import log
from ..types.words import (
    CONTROL_CODES,
    clean_text,
    with_newlines,
)
from .code_pages import codec_named, guess_code_page
from .inputs import note_read

MAX_BYTES = 2**30
MAX_LINE = 2**24
_BLOCK_CHARACTERS = 2**20
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Files that were joined keep their byte-order marks, at the starts of lines.
_DEBRIS = re.compile(rf"\ufeff(?<![^\n]\ufeff)\ufeff*|{CONTROL_CODES}")
_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def assumed_encoding(name: str | None) -> Iterator[None]:
    """Within the block, text that is not Unicode is read in this encoding instead of a guessed one."""
    try:
        if name is not None:
            b"text".decode(name, "replace")
    except LookupError:
        raise HsmmasrError(f"unknown encoding '{name}'") from None
    token = _encoding.set(name)
    try:
        yield
    finally:
        _encoding.reset(token)


def read_text(path: Path, declaration: re.Pattern[bytes] | None = None) -> str:
    """The file's text in NFC with newlines as \\n. Gzip is unpacked.

    Where the format lets a file name its encoding, `declaration` matches its start and captures that name.
    """
    return clean_text(_read_decoded(path, declaration))


def read_as_written(path: Path, declaration: re.Pattern[bytes] | None = None) -> str:
    """Read text that is to be given back to the user: unlike `read_text`, keep its accents and invisible marks."""
    return _DEBRIS.sub("", with_newlines(_read_decoded(path, declaration)))


def read_lines(path: Path) -> list[tuple[int, str]]:
    """The lines that hold something, stripped, with their numbers."""
    return list(each_line(path))


def each_line(path: Path) -> Iterator[tuple[int, str]]:
    """As `read_lines`, for a file with too many to list."""
    text, start, number = read_text(path), 0, 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(text)
        for line in map(str.strip, text[start:end].removesuffix("\n").split("\n")):
            number += 1
            if len(line) > MAX_LINE:
                raise file_error(
                    path, f"is longer than the limit of {MAX_LINE:,} characters", number
                )
            if line:
                yield number, line
        start = end


def _read_decoded(path: Path, declaration: re.Pattern[bytes] | None) -> str:
    text = _decode(_read_bytes(path), path, declaration)
    if "\0" in text:
        raise file_error(path, "is not a text file")
    return text


def _read_bytes(path: Path) -> bytes:
    note_read(path)
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            blocks, size = [], 0
            while block := source.read(2**20):
                blocks.append(block)
                size += len(block)
                if size > MAX_BYTES:
                    raise file_error(
                        path, f"holds more than the limit of {MAX_BYTES >> 30} GB of text"
                    )
            return b"".join(blocks)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise file_error(path, "the gzip data is damaged or cut off") from None
    except OSError as error:
        raise file_error(path, error) from None


def _decode(data: bytes, path: Path, declaration: re.Pattern[bytes] | None) -> str:
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None
    ) or _unmarked_utf16(data)
    header = None if marked or declaration is None else declaration.match(data)
    declared = codec_named(header[1].decode("latin-1")) if header else None
    if (
        declared and declared.startswith("iso2022") and data.isascii()
    ):  # seven bits, so it passes for UTF-8
        marked = declared
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise file_error(path, f"is damaged {marked.upper()} at byte {error.start}") from None
    if b"\0" in data:
        raise file_error(path, "is not a text file")
    # An editor that saves in another encoding leaves the header as it was.
    name = _encoding.get() or (
        declared if declared and not declared.startswith(("utf", "ascii")) else None
    )
    if name is None:
        _refuse_damaged_utf8(data, path)
        name = guess_code_page(data)
        if name is None:
            raise file_error(
                path, "the text encoding is unknown; save it as UTF-8 or give --encoding"
            )
        log.warning("%s: not UTF-8, read as %s; if that is wrong, give --encoding", path, name)
    try:
        return data.decode(name)
    except UnicodeError:
        raise file_error(path, f"is not {name} text; give the right --encoding") from None


def _refuse_damaged_utf8(data: bytes, path: Path) -> None:
    """A code page would garble all the good characters for the sake of a few bad bytes."""
    text = data.decode(errors="replace")
    bad = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) - bad > 2 * bad:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise file_error(
            path, "has a byte that is not UTF-8 like the rest; mend it, or give --encoding", line
        )


def _unmarked_utf16(data: bytes) -> str | None:
    """Spaces and newlines put a zero in every other byte, whatever the script."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    stray = max(even, odd) < min(len(data) / 8, 3)
    if len(data) % 2 or stray or max(even, odd) <= 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
