"""Reading text files, however they were saved. Every text format is decoded here.

A file may be compressed with gzip. Its encoding is the first of these that applies:

1. UTF-8, UTF-16 or UTF-32, if a byte-order mark or the pattern of zero bytes says so.
2. UTF-8, if the bytes are valid as such.
3. The encoding that the user has named, through `assumed_encoding`.
4. The encoding that the file declares, if its format has a way to do so.
5. A guessed code page, with a warning.
"""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..errors import HsmmasrError, file_error
from ..runtime.progress import log
from ..types.words import CONTROL_CODES, clean_text, normalize_newlines
from .code_pages import find_codec, guess_code_page

# A file is held in memory whole, so one that unpacks to more than this is refused.
MAX_BYTES = 2**30
# The most characters that a line may have, in the formats that are read line by line.
MAX_LINE = 2**24
# A file is read, and split into lines, in blocks of about this many bytes or characters.
_BLOCK_SIZE = 2**20

_GZIP_SIGNATURE = b"\x1f\x8b"
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# UTF-16 without a mark is told by the zero bytes among this many at the start of the file.
_UTF16_SAMPLE_BYTES = 4096
# Fewer zeros than this are taken for strays, unless they make up an eighth of a tiny file.
_MIN_UTF16_ZEROS = 3
# One byte of each pair must be zero more than this many times as often as the other.
_MIN_UTF16_IMBALANCE = 4
# Text is damaged UTF-8, and not a code page, if it has more than this many valid characters beyond
# ASCII for each invalid one.
_MIN_VALID_PER_INVALID = 2

# Matches what is no part of a user's text even as it was written: control codes, and byte-order
# marks at the start of a line, where files that were joined keep theirs.
_DEBRIS = re.compile(rf"\ufeff(?<![^\n]\ufeff)\ufeff*|{CONTROL_CODES}")

_assumed_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)
_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def assumed_encoding(name: str | None) -> Iterator[None]:
    """Within the block, read text that is not Unicode in this encoding instead of a guessed one.

    Args:
        name: A code page, such as `cp1251`. With None, one is guessed for each file.

    Raises:
        HsmmasrError: The encoding is unknown.
    """
    if name is not None:
        try:
            b"text".decode(name, "replace")
        except LookupError:
            raise HsmmasrError(f"unknown encoding '{name}'") from None

    token = _assumed_encoding.set(name)
    try:
        yield
    finally:
        _assumed_encoding.reset(token)


@contextmanager
def track_reads(files: list[Path]) -> Iterator[None]:
    """Within the block, append each text file that is read to `files`.

    This is how `Outputs` learns of the files that no output may replace.
    """
    token = _files_read.set(files)
    try:
        yield
    finally:
        _files_read.reset(token)


def read_text(path: Path, declaration: re.Pattern[bytes] | None = None) -> str:
    """Return a file's text in NFC, with plain newlines and without invisible characters.

    Where the format lets a file name its encoding, `declaration` matches the start of such a file
    and captures that name.
    """
    return clean_text(_read_decoded(path, declaration))


def read_as_written(path: Path, declaration: re.Pattern[bytes] | None = None) -> str:
    """Return text that is to be given back to the user.

    Unlike `read_text`, this keeps invisible marks, and does not normalize accents.
    """
    text = normalize_newlines(_read_decoded(path, declaration))
    return _DEBRIS.sub("", text)


def read_lines(path: Path) -> list[tuple[int, str]]:
    """Return the number, counting from 1, and the stripped text of each line that is not blank."""
    return list(iter_lines(path))


def iter_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield what `read_lines` returns, for a file with too many lines to list."""
    line_number = 0
    for block in _blocks_of_whole_lines(read_text(path)):
        for line in map(str.strip, block.split("\n")):
            line_number += 1
            if len(line) > MAX_LINE:
                cause = f"is longer than the limit of {MAX_LINE:,} characters"
                raise file_error(path, cause, line_number)
            if line:
                yield line_number, line


def _blocks_of_whole_lines(text: str) -> Iterator[str]:
    """Cut text at newlines into large blocks, each without its last newline."""
    start = 0
    while start < len(text):
        newline = text.find("\n", start + _BLOCK_SIZE)
        end = len(text) if newline < 0 else newline + 1
        yield text[start:end].removesuffix("\n")
        start = end


def _read_decoded(path: Path, declaration: re.Pattern[bytes] | None) -> str:
    files_read = _files_read.get()
    if files_read is not None:
        files_read.append(path)

    text = _decode(_read_bytes(path), path, declaration)
    if "\0" in text:
        raise file_error(path, "is not a text file")
    return text


def _read_bytes(path: Path) -> bytes:
    """Return a file's contents, unpacked if they are compressed with gzip."""
    try:
        with open(path, "rb") as file:
            if file.peek(2).startswith(_GZIP_SIGNATURE):
                return _read_up_to_limit(gzip.GzipFile(fileobj=file), path)
            return _read_up_to_limit(file, path)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise file_error(path, "the gzip data is damaged or cut off") from None
    except OSError as error:
        raise file_error(path, error) from None


def _read_up_to_limit(source: io.BufferedIOBase, path: Path) -> bytes:
    blocks = []
    size = 0
    while block := source.read(_BLOCK_SIZE):
        blocks.append(block)
        size += len(block)
        if size > MAX_BYTES:
            raise file_error(path, f"holds more than the limit of {MAX_BYTES >> 30} GB of text")
    return b"".join(blocks)


def _decode(data: bytes, path: Path, declaration: re.Pattern[bytes] | None) -> str:
    """Decode a file's bytes by the rules in the module's docstring."""
    if unicode_encoding := _marked_encoding(data) or _unmarked_utf16(data):
        return _decode_strictly(data, unicode_encoding, path)

    # ISO 2022 uses only seven bits, so it would pass for UTF-8.
    declared = _declared_encoding(data, declaration)
    if declared and declared.startswith("iso2022") and data.isascii():
        return _decode_strictly(data, declared, path)

    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass

    if b"\0" in data:
        raise file_error(path, "is not a text file")

    # The file is not Unicode, whatever it declares. An editor that saves in another encoding leaves
    # the declaration as it was.
    if declared and declared.startswith(("utf", "ascii")):
        declared = None

    encoding = _assumed_encoding.get() or declared or _guess_encoding(data, path)
    try:
        return data.decode(encoding)
    except UnicodeError:
        raise file_error(path, f"is not {encoding} text; give the right --encoding") from None


def _decode_strictly(data: bytes, encoding: str, path: Path) -> str:
    """Decode bytes whose encoding is beyond question, so that an error means damage."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise file_error(path, f"is damaged {encoding.upper()} at byte {error.start}") from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(data: bytes) -> str | None:
    """Return the variant of UTF-16 that bytes without a byte-order mark are in, if any.

    Whatever the script, spaces and newlines put zeros at either the even or the odd offsets.
    """
    if len(data) % 2:
        return None

    even_zeros = data[0:_UTF16_SAMPLE_BYTES:2].count(0)
    odd_zeros = data[1:_UTF16_SAMPLE_BYTES:2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))

    are_strays = more < min(len(data) / 8, _MIN_UTF16_ZEROS)
    if are_strays or more <= _MIN_UTF16_IMBALANCE * fewer:
        return None
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def _declared_encoding(data: bytes, declaration: re.Pattern[bytes] | None) -> str | None:
    if declaration is None:
        return None
    match = declaration.match(data)
    return find_codec(match[1].decode("latin-1")) if match else None


def _guess_encoding(data: bytes, path: Path) -> str:
    """Guess the code page of bytes that are not valid UTF-8, and warn that it is a guess."""
    _refuse_damaged_utf8(data, path)

    encoding = guess_code_page(data)
    if encoding is None:
        raise file_error(path, "the text encoding is unknown; save it as UTF-8 or give --encoding")

    log.warning("%s: not UTF-8, read as %s; if that is wrong, give --encoding", path, encoding)
    return encoding


def _refuse_damaged_utf8(data: bytes, path: Path) -> None:
    """Raise an error if the text is UTF-8 apart from a few bad bytes.

    Reading it in a code page would garble all the good characters for the sake of those bytes.
    """
    text = data.decode(errors="replace")
    invalid_count = text.count("\ufffd")
    ascii_count = len(text.encode("ascii", "ignore"))
    valid_count = len(text) - ascii_count - invalid_count

    if valid_count > _MIN_VALID_PER_INVALID * invalid_count:
        line_number = text.count("\n", 0, text.index("\ufffd")) + 1
        cause = "has a byte that is not UTF-8 like the rest; mend it, or give --encoding"
        raise file_error(path, cause, line_number)
