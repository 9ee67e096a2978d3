"""The one way in which results reach the user's files, such that nothing of theirs is lost.

What happens to a file that is in the way depends on what it is:

| The file is                                            | It is                            |
|--------------------------------------------------------|----------------------------------|
| an input, or someone's transcript beside a recording   | refused, before the work starts  |
| our own output, unchanged                              | replaced                         |
| anything else, such as a draft that has been corrected | kept as a backup                 |
| held open by another program                           | left; the results get a new name |

The `ledger` tells our own outputs from the rest.
"""

from __future__ import annotations

import hashlib
import itertools
import os
import re
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from ..errors import file_error
from ..runtime.progress import log
from ..types.utterance import Utterance
from . import ledger
from .archive import archive_kind
from .atomic import check_writable, is_special, numbered_paths, write_bytes
from .corpora.naming import make_id
from .corpora.recording import TRANSCRIPT_SUFFIXES
from .text import track_reads

# A file's device and its number there, which are the same under all its names and links.
FileIdentity = tuple[int, int]

_BACKUP_SUFFIX = ".bak"
# A file with one of these suffixes belongs to the recording of the same name: it is a transcript
# or a pitch contour.
_COMPANION_SUFFIXES = (*TRANSCRIPT_SUFFIXES, ".f0")
# Matches a tier that we write, as in `name = "words"` of a TextGrid or `TIER_ID="Ann - phones"`
# of an ELAN file, and captures its kind.
_OUR_TIER = re.compile(r'(?:name = |TIER_ID=)"(?:[^"]* - )?(words|phones|utterances|states)"')

# Recording a growing file after each short result would take a twentieth of the time. A file that
# a killed run leaves unrecorded is merely kept as a backup by the next.
_LEDGER_INTERVAL_SECONDS = 1.0


class Outputs:
    """Guards the inputs of one command or call against being replaced by its outputs.

    Pass the `inputs` that the user has named, and read corpora through `read`. Then `claim` each
    output before the work starts, and later call `write_output` with the path that it returned.
    """

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._named_inputs = list(inputs)
        self._utterances: list[Utterance] = []
        self._files_read: list[Path] = []
        # From each path that was claimed to the path that was granted for it.
        self._granted: dict[Path, Path] = {}
        self._granted_folded: set[str] = set()

    def read(self, reader: Callable[[], Sequence[Utterance]]) -> list[Utterance]:
        """Call `reader` and return its utterances. Their files, and all it reads, become inputs."""
        with track_reads(self._files_read):
            utterances = list(reader())
        self._utterances += utterances
        return utterances

    def protect(self, path: Path | None) -> None:
        """Count one more file as an input."""
        if path is not None:
            self._named_inputs.append(path)

    def claim(self, path: Path) -> Path:
        """Return the path to write to, or raise an error if it is an input or is not writable.

        Windows and macOS do not tell letter case apart, so a name that differs from an earlier one
        only in case gets a number. Claiming a path again gives the same answer.
        """
        if path in self._granted:
            return self._granted[path]

        candidates = itertools.chain([path], numbered_paths(path))
        granted = next(
            candidate for candidate in candidates if _fold(candidate) not in self._granted_folded
        )
        check_writable(granted)
        self._refuse_input(granted)

        self._granted[path] = granted
        self._granted_folded.add(_fold(granted))
        return granted

    def _refuse_input(self, path: Path) -> None:
        """Raise an error if `path` is an input, a part of the corpus or a recording's companion."""
        if not path.is_file():
            return

        advice = "name another file or folder to write to"
        identity = _file_identity(path)
        if identity in self._certain_inputs:
            raise file_error(path, f"is an input and would be replaced; {advice}")

        # Reading a folder opens any text in it that might be an index, and that includes our
        # earlier results. So having been read does not make one of our files an input.
        if _is_unedited_output(path):
            return
        if identity in self._possible_inputs and not ledger.has_path(path):
            raise file_error(path, f"is a part of the corpus and would be replaced; {advice}")

        if self._is_companion(path) and not (ledger.has_path(path) or _looks_like_output(path)):
            raise file_error(
                path,
                "belongs to the recording and would be replaced; "
                "give another file or folder with -o",
            )

    def _is_companion(self, path: Path) -> bool:
        """Return whether `path` is named as the transcript or the pitch of a recording would be."""
        if path.suffix.lower() not in _COMPANION_SUFFIXES:
            return False
        return _fold(path.with_suffix("")) in self._recording_stems

    @cached_property
    def _certain_inputs(self) -> set[FileIdentity | None]:
        """The files that the user named, and the recordings and transcripts of the corpus."""
        paths = set(self._named_inputs)
        for utterance in self._utterances:
            paths.add(utterance.path)
            if utterance.transcript is not None:
                paths.add(utterance.transcript)
        return {_file_identity(path) for path in paths}

    @cached_property
    def _possible_inputs(self) -> set[FileIdentity | None]:
        """The text files that were opened while the corpus was read."""
        return {_file_identity(path) for path in set(self._files_read)}

    @cached_property
    def _recording_stems(self) -> set[str]:
        recordings = {utterance.path for utterance in self._utterances}
        return {_fold(path.with_suffix("")) for path in recordings}


class GrowingOutput:
    """An output file that grows as results come, so that a stopped run keeps what it has done.

    A file that is already at the path stays there until the first result.

    Attributes:
        path: Where the text goes. It changes if another program locks the file.
        is_started: Whether anything has been written yet.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_started = False
        self._digest = hashlib.sha256()
        self._device: BinaryIO | None = None
        # The digest of the file, if the ledger does not have it yet.
        self._unrecorded_digest: str | None = None
        self._recorded_at = time.monotonic()

    def append(self, text: str) -> None:
        """Add text to the file at once."""
        data = text.encode()
        self._digest.update(data)

        if is_special(self.path):
            self._write_to_device(data)
        elif self.is_started:
            self._append_to_file(data)
        else:
            self.path = write_output(self.path, data)
        self.is_started = True

    def close(self) -> None:
        """Bring the ledger up to date, or close the pipe or device if the output is one."""
        self._record()
        if self._device is not None:
            self._device.close()

    def _write_to_device(self, data: bytes) -> None:
        # A pipe has to stay open, or its reader would take the first result for the last.
        if self._device is None:
            self._device = open(self.path, "wb")  # noqa: SIM115
        self._device.write(data)
        self._device.flush()

    def _append_to_file(self, data: bytes) -> None:
        try:
            with open(self.path, "ab") as file:
                file.write(data)
        except PermissionError:
            # Someone has opened the file to look at it, with a program that locks it.
            self._record()
            self.path = write_output(self.path, self.path.read_bytes() + data)
        except OSError as error:
            raise file_error(self.path, error) from None
        else:
            self._unrecorded_digest = self._digest.hexdigest()
            if time.monotonic() - self._recorded_at > _LEDGER_INTERVAL_SECONDS:
                self._record()

    def _record(self) -> None:
        if self._unrecorded_digest is not None:
            ledger.record(self.path, self._unrecorded_digest)
        self._unrecorded_digest = None
        self._recorded_at = time.monotonic()


def write_output(path: Path, contents: str | bytes) -> Path:
    """Write a file atomically, and return where it went.

    An old file that a person may have edited is kept as a backup.
    """
    data = contents.encode() if isinstance(contents, str) else contents
    digest = hashlib.sha256(data).hexdigest()

    def keep_edits() -> None:
        if path.is_file() and _file_digest(path) != digest and not _is_unedited_output(path):
            back_up(path, "was edited, or not written by hsmmasr")

    written_path = write_bytes(path, data, before_replacing=keep_edits)
    ledger.record(written_path, digest)
    return written_path


def make_room_for(kind: str, path: Path) -> None:
    """Before a `model`, `graph` or `index` is saved, back up any other kind of file in its way."""
    if path.is_file() and path.stat().st_size and archive_kind(path) != kind:
        # A file that is held open cannot be moved, but then it will not be replaced either.
        with suppress(PermissionError):
            back_up(path, f"is not an hsmmasr {kind}")


def back_up(path: Path, reason: str) -> Path:
    """Move a file to an unused name beside it, tell the user the `reason`, and return that name."""
    target = path.resolve() if path.is_symlink() else path
    backup = next(other for other in _backup_paths(target) if not os.path.lexists(other))

    os.rename(target, backup)
    log.warning("%s %s, and is kept as %s", path, reason, backup)
    return backup


def _backup_paths(path: Path) -> Iterator[Path]:
    yield path.with_name(path.name + _BACKUP_SUFFIX)
    for number in itertools.count(2):
        yield path.with_name(f"{path.name}.{number}{_BACKUP_SUFFIX}")


def _is_unedited_output(path: Path) -> bool:
    """Return whether a file holds nothing that a person has put there. An empty one does not."""
    return path.stat().st_size == 0 or ledger.has_contents(_file_digest(path))


def _looks_like_output(path: Path) -> bool:
    """Return whether a file's contents look like ours.

    The ledger lacks the outputs that another machine or an older release wrote.
    """
    text = path.read_bytes().decode(errors="replace")

    # Our drafts and alignments have words, phones, and at least one of our other tiers.
    tier_kinds = set(_OUR_TIER.findall(text))
    if {"words", "phones"} < tier_kinds:
        return True

    # Our text for one recording is a single line of its id and its words.
    if text.count("\n") != 1:
        return False
    fields = text.split()
    return len(fields) > 1 and fields[0] == make_id(path.stem)


def _file_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file_identity(path: Path) -> FileIdentity | None:
    """Return the identity of a file, or None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None

    # Some file systems number all files 0. There, the path has to do.
    return status.st_dev, status.st_ino or hash(_fold(path))


def _fold(path: Path) -> str:
    """Return a form of the path that is equal for all paths that some file system would confuse."""
    absolute = os.path.join(os.path.realpath(path.parent), path.name)
    return unicodedata.normalize("NFC", absolute).casefold()
