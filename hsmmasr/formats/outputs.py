"""The one way in which results reach the user's files, such that nothing of theirs is lost.

What happens to a file that is in the way depends on what it is:

| The file is                                                   | It is                            |
|---------------------------------------------------------------|----------------------------------|
| an input, or someone's transcript beside a recording          | refused, before the work starts  |
| our own output, unchanged                                     | replaced                         |
| anything else, such as a draft that has been corrected        | kept as a backup                 |
| held open by another program                                  | left; the results get a new name |
"""

from __future__ import annotations

import hashlib
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from ..errors import file_error
from ..runtime.progress import log
from ..types.utterance import Utterance
from . import ledger
from .archive import kind_of
from .atomic import check_writable, is_special, numbered, write_bytes
from .corpora.recording import TRANSCRIPT_SUFFIXES
from .corpora.utterance import make_id
from .inputs import noting_reads

_BACKUP_SUFFIX = ".bak"
_PITCH_SUFFIX = ".f0"
# Our drafts and alignments have the first two of these tiers, and at least one of the others.
_OUR_TIERS = re.compile(r'(?:name = |TIER_ID=)"(?:[^"]* - )?(words|phones|utterances|states)"')


class Outputs:
    """The files that one command or call writes.

    Give it the `inputs` that the user has named, and read corpora through `read`. Then `claim` each output
    before the work starts, and `write` to the path that is returned.
    """

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._named = list(inputs)
        self._utterances: list[Utterance] = []
        self._files_read: list[Path] = []
        self._claimed: dict[Path, Path] = {}
        self._folded_paths: set[str] = set()

    def read(self, reader: Callable[[], Sequence[Utterance]]) -> list[Utterance]:
        """Return the utterances that `reader` gives. Their files, and all that it reads, count as inputs."""
        with noting_reads(self._files_read):
            utterances = list(reader())
        self._utterances += utterances
        return utterances

    def protect(self, path: Path | None) -> None:
        """Count one more file as an input."""
        if path is not None:
            self._named.append(path)

    def claim(self, path: Path) -> Path:
        """Return the path to write to, or raise an error if that would destroy an input or cannot be done.

        Windows and macOS do not tell letter case apart, so a name that differs from an earlier one only by
        that is numbered.
        """
        if path not in self._claimed:
            candidates = itertools.chain(
                [path], (numbered(path, number) for number in itertools.count(2))
            )
            distinct = next(each for each in candidates if _folded(each) not in self._folded_paths)
            check_writable(distinct)
            self._refuse_input(distinct)
            self._claimed[path] = distinct
            self._folded_paths.add(_folded(distinct))
        return self._claimed[path]

    def _refuse_input(self, path: Path) -> None:
        if not path.is_file():
            return

        advice = "name another file or folder to write to"
        identity = _identity(path)
        if identity in self._certain_inputs:
            raise file_error(path, f"is an input and would be replaced; {advice}")

        # Reading a folder opens any text in it that might be an index, our earlier results among them.
        if is_our_own(path):
            return
        if identity in self._possible_inputs and not ledger.has_path(path):
            raise file_error(path, f"is a part of the corpus and would be replaced; {advice}")
        if self._lies_beside_a_recording(path) and not (
            ledger.has_path(path) or _looks_like_ours(path)
        ):
            raise file_error(
                path,
                "belongs to the recording and would be replaced; give another file or folder with -o",
            )

    @cached_property
    def _certain_inputs(self) -> set[tuple[int, int] | None]:
        recordings = {utterance.path for utterance in self._utterances}
        transcripts = {
            utterance.transcript for utterance in self._utterances if utterance.transcript
        }
        return set(map(_identity, (*self._named, *recordings, *transcripts)))

    @cached_property
    def _possible_inputs(self) -> set[tuple[int, int] | None]:
        return set(map(_identity, set(self._files_read)))

    @cached_property
    def _recording_stems(self) -> set[str]:
        return {
            _folded(path.with_suffix(""))
            for path in {utterance.path for utterance in self._utterances}
        }

    def _lies_beside_a_recording(self, path: Path) -> bool:
        is_companion = path.suffix.lower() in (*TRANSCRIPT_SUFFIXES, _PITCH_SUFFIX)
        return is_companion and _folded(path.with_suffix("")) in self._recording_stems


class Listing:
    """An output that grows as results come, so that a run that is stopped keeps those that were done.

    What was at its path stays until the first result.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_started = False
        self._digest = hashlib.sha256()
        self._device: BinaryIO | None = None

    def append(self, text: str) -> None:
        data = text.encode()
        self._digest.update(data)
        if is_special(self.path):
            self._write_to_device(data)
            return
        if not self.is_started:
            self.path = write(self.path, data)
            self.is_started = True
            return

        try:
            self._append(data)
        except PermissionError:
            # Someone has opened the file to look, with a program that locks it.
            self.path = write(self.path, self.path.read_bytes() + data)
        except OSError as error:
            raise file_error(self.path, error) from None

    def close(self) -> None:
        if self._device:
            self._device.close()

    def _write_to_device(self, data: bytes) -> None:
        """A pipe has to stay open, or its reader would take the first result for the last."""
        self._device = self._device or open(self.path, "wb")  # noqa: SIM115
        self._device.write(data)
        self._device.flush()
        self.is_started = True

    def _append(self, data: bytes) -> None:
        with open(self.path, "ab") as file:
            file.write(data)
        ledger.record(self.path, self._digest.hexdigest())


def write(path: Path, contents: str | bytes) -> Path:
    """Write a file whole, and keep what a person may have edited. Return where the contents went."""
    data = contents.encode() if isinstance(contents, str) else contents
    digest = hashlib.sha256(data).hexdigest()

    def keep_edits() -> None:
        if path.is_file() and _digest_of(path) != digest and not is_our_own(path):
            back_up(path, "was edited, or not written by hsmmasr")

    written = write_bytes(path, data, before_replacing=keep_edits)
    ledger.record(written, digest)
    return written


def make_room_for(kind: str, path: Path) -> None:
    """Before a `model`, a `graph` or an `index` is saved, keep any file of another kind that is in its way."""
    if path.is_file() and path.stat().st_size and kind_of(path) != kind:
        with suppress(PermissionError):  # It is held open, so it will not be replaced either.
            back_up(path, f"is not an hsmmasr {kind}")


def back_up(path: Path, reason: str) -> Path:
    """Move a file to a name beside it that is not in use, and tell the user."""
    target = path.resolve() if path.is_symlink() else path
    first = target.with_name(target.name + _BACKUP_SUFFIX)
    others = (
        target.with_name(f"{target.name}.{number}{_BACKUP_SUFFIX}") for number in itertools.count(2)
    )
    backup = next(each for each in itertools.chain([first], others) if not os.path.lexists(each))

    os.rename(target, backup)
    log.warning("%s %s, and is kept as %s", path, reason, backup)
    return backup


def is_our_own(path: Path) -> bool:
    """Return whether a file holds nothing that a person has put there."""
    return not path.stat().st_size or ledger.has_contents(_digest_of(path))


def _digest_of(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _identity(path: Path) -> tuple[int, int] | None:
    """The same file has one identity under all its names and links."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or hash(_folded(path))


def _folded(path: Path) -> str:
    """Paths that some file system takes for the same have the same folded form."""
    return unicodedata.normalize(
        "NFC", os.path.join(os.path.realpath(path.parent), path.name)
    ).casefold()


def _looks_like_ours(path: Path) -> bool:
    """Tell by its contents an output that the ledger lacks, since another machine or release wrote it."""
    text = path.read_bytes().decode(errors="replace")
    tiers = set(_OUR_TIERS.findall(text))
    if {"words", "phones"} < tiers:
        return True
    return (
        text.count("\n") == 1 and text.split()[:1] == [make_id(path.stem)] and len(text.split()) > 1
    )
