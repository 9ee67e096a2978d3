"""The folder in which a training run keeps its features and checkpoints, so that it can resume.

    data-<digest>/   the shards of one prepared corpus, and their index
    run-<digest>/    the checkpoints of one run

Each digest covers everything that went into its folder, the audio's bytes included. Changed data or
settings therefore never meet an old result, and runs that differ only in the settings of later
stages share their features.
"""

from __future__ import annotations

import hashlib
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ... import __version__
from ...config.settings import Settings
from ...errors import HsmmasrError, file_error
from ...features.augmentation import noise_files
from ...formats.archive import read_archive, write_archive
from ...lexicon.lexicon import Lexicon
from ...model.front_end_file import pack_front_end, unpack_front_end
from ...runtime.parallel import Workers
from ...runtime.progress import log
from ...types.utterance import Utterance
from .preparation import TrainingData, prepare_data, transcript_pronunciations
from .shards import Shard

_LOCK_FILE = ".hsmmasr-lock"
_DATA_PREFIX = "data-"
_RUN_PREFIX = "run-"
# The number of hexadecimal digits of a digest that a folder's name has.
_DIGEST_LENGTH = 20
# Only these folders are ever removed. The user may have others there, such as `data-2024`.
_OUR_FOLDER = re.compile(rf"({_DATA_PREFIX}|{_RUN_PREFIX})[0-9a-f]{{{_DIGEST_LENGTH}}}")

_INDEX_FILE = "index"
_INDEX_KIND = "corpus"
_INDEX_VERSION = 2


@contextmanager
def claim_work_folder(folder: Path | None) -> Iterator[Path]:
    """Lock `folder` against other training runs, and yield it. For None, yield a temporary one.

    Raises:
        HsmmasrError: The folder cannot be written to, or another run is using it.
    """
    if folder is None:
        with tempfile.TemporaryDirectory(prefix="hsmmasr-", ignore_cleanup_errors=True) as name:
            yield Path(name)
        return

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock_file = open(folder / _LOCK_FILE, "wb")  # noqa: SIM115
    except OSError as error:
        raise file_error(folder, error) from None

    with lock_file:
        if not _try_to_lock(lock_file.fileno()):
            raise file_error(folder, "another training run is using this folder")
        yield folder


def _try_to_lock(descriptor: int) -> bool:
    """Lock an open file, and return False if another process has the lock.

    The system releases the lock when the process ends, however it ends.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # Some network file systems have no locks.
    return True


def discard_work_folder(folder: Path) -> None:
    """Remove what training put in a folder, and the folder itself if nothing else is left in it.

    Nothing is removed if another run has claimed the folder.
    """
    with suppress(HsmmasrError, OSError):
        with claim_work_folder(folder):
            for entry in list(folder.iterdir()):
                if _OUR_FOLDER.fullmatch(entry.name):
                    shutil.rmtree(entry, ignore_errors=True)
        (folder / _LOCK_FILE).unlink()
        folder.rmdir()


def checkpoint_folder(parent: Path, digest: str) -> Path:
    """Return the folder for a run's checkpoints. Tell the user if there are only another run's."""
    folder = parent / f"{_RUN_PREFIX}{digest}"
    if not folder.exists() and any(parent.glob(f"{_RUN_PREFIX}*")):
        log.info(
            "The data or the settings differ from those of the checkpoint in %s; starting afresh",
            parent,
        )
    return folder


def digest_of(*parts: object) -> str:
    """Return a digest of the parts' `repr`, and of this package's version."""
    text = repr((__version__, parts))
    digest = hashlib.sha256(text.encode(errors="backslashreplace"))
    return digest.hexdigest()[:_DIGEST_LENGTH]


def file_digest(path: Path) -> str | None:
    """Return a digest of a file's bytes, or None if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def corpus_digest(corpus: Sequence[Utterance], sidecars: Sequence[str] = ()) -> str:
    """Return a digest of the utterances and of their audio files' bytes.

    `sidecars` are the suffixes of any files beside the audio that count too.
    """
    file_digests = {}
    for path in dict.fromkeys(utterance.path for utterance in corpus):
        files = [path, *(path.with_suffix(suffix) for suffix in sidecars)]
        file_digests[path] = [file_digest(file) for file in files]

    descriptions = [
        (
            utterance.id,
            utterance.words,
            utterance.speaker,
            utterance.start,
            utterance.end,
            utterance.channel,
            file_digests[utterance.path],
        )
        for utterance in corpus
    ]
    return digest_of(descriptions)


def noise_digest(settings: Settings) -> str:
    """Return a digest of the user's recordings of noise, or "" if the settings name none."""
    noises = settings.augmentation.noises
    if not noises:
        return ""
    return digest_of([file_digest(path) for path in noise_files(noises)])


def load_or_prepare_data(
    corpus: Sequence[Utterance],
    held_out_ids: set[str],
    lexicon: Lexicon,
    settings: Settings,
    work_folder: Path,
    jobs: Workers,
) -> tuple[TrainingData, str]:
    """Return the prepared corpus and its digest. Shards that an earlier run left are reused."""
    pronunciations = transcript_pronunciations(corpus, lexicon)
    inputs: list[object] = [
        corpus_digest(corpus, settings.features.sidecars),
        sorted(held_out_ids),
        pronunciations,
        lexicon.phones,
        settings.features,
        settings.model.states,
        settings.training.speeds,
    ]
    if settings.augmentation.copies:
        inputs += [settings.augmentation, noise_digest(settings)]
    digest = digest_of(*inputs)
    folder = work_folder / f"{_DATA_PREFIX}{digest}"

    try:
        data = _load_index(folder, corpus, settings)
    except HsmmasrError:
        data = prepare_data(
            corpus,
            held_out_ids=held_out_ids,
            pronunciations=pronunciations,
            phone_count=len(lexicon.phones),
            settings=settings,
            folder=folder,
            jobs=jobs,
        )
        _save_index(folder, data)
    else:
        for reason in data.skipped.values():
            log.warning("skipped %s", reason)
    return data, digest


def _save_index(folder: Path, data: TrainingData) -> None:
    """Write a prepared corpus's index. It comes last, so it shows that the shards are whole."""
    shards = [
        {
            "folder": shard.folder.name,
            "utterances": [utterance.id for utterance in shard.utterances],
            "frames": shard.frames,
            "held_out": shard.held_out,
            "speed": shard.speed,
            "copy": shard.copy,
        }
        for shard in data.shards
    ]
    header = {
        "shards": shards,
        "phone_count": data.phone_count,
        "frames_per_phone": data.frames_per_phone,
        "skipped": data.skipped,
    }
    arrays = {"contexts": data.contexts, **pack_front_end(data.front_end)}
    write_archive(folder / _INDEX_FILE, _INDEX_KIND, _INDEX_VERSION, header, arrays, compress=False)


def _load_index(folder: Path, corpus: Sequence[Utterance], settings: Settings) -> TrainingData:
    """Read a prepared corpus. Raise HsmmasrError if it is absent, damaged or incomplete."""
    utterance_by_id = {utterance.id: utterance for utterance in corpus}
    with read_archive(folder / _INDEX_FILE, _INDEX_KIND, _INDEX_VERSION) as (header, arrays):
        shards = [
            Shard(
                folder=folder / entry["folder"],
                utterances=tuple(utterance_by_id[name] for name in entry["utterances"]),
                frames=tuple(entry["frames"]),
                held_out=entry["held_out"],
                speed=entry["speed"],
                copy=entry["copy"],
            )
            for entry in header["shards"]
        ]
        # `contexts` is the last array that preparation saves.
        if not all(shard.has_array("contexts") for shard in shards):
            raise ValueError("shards are missing")  # `read_archive` reports this as damage.

        return TrainingData(
            shards=shards,
            front_end=unpack_front_end(settings.features, arrays),
            contexts=arrays["contexts"],
            phone_count=header["phone_count"],
            frames_per_phone=header["frames_per_phone"],
            skipped=header["skipped"],
        )
