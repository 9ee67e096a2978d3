"""The folder in which a training run keeps its features and its checkpoint, so that it can be resumed.

What it holds is named by a digest of everything that went into it, the audio's bytes included. Changed data or
settings therefore never meet an old result, and runs that differ only in later settings share their features.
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
from .preparation import TrainingData, prepare_data, pronunciations
from .shards import Shard

_LOCK = ".hsmmasr-lock"
_DATA_PREFIX = "data-"
_RUN_PREFIX = "run-"
_DIGEST_LENGTH = 20
# The user may have folders of their own there, such as `data-2024`.
_OUR_FOLDER = re.compile(rf"({_DATA_PREFIX}|{_RUN_PREFIX})[0-9a-f]{{{_DIGEST_LENGTH}}}")


@contextmanager
def claimed(folder: Path | None) -> Iterator[Path]:
    """`folder`, which no other process is using, or a temporary one."""
    if folder is None:
        with tempfile.TemporaryDirectory(
            prefix="hsmmasr-", ignore_cleanup_errors=True
        ) as temporary:
            yield Path(temporary)
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = open(folder / _LOCK, "wb")  # noqa: SIM115
    except OSError as error:
        raise file_error(folder, error) from None
    with lock:
        if not _take(lock.fileno()):
            raise file_error(folder, "another training run is using this folder")
        yield folder


def _take(descriptor: int) -> bool:
    """The system releases the lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # some network file systems have no locks
        pass
    return True


def discard(folder: Path) -> None:
    """Remove what training put there, unless another run has taken over, and the folder if nothing else is left."""
    with suppress(HsmmasrError, OSError):
        with claimed(folder):
            for entry in list(folder.iterdir()):
                if _OUR_FOLDER.fullmatch(entry.name):
                    shutil.rmtree(entry, ignore_errors=True)
        (folder / _LOCK).unlink()
        folder.rmdir()


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr((__version__, parts)).encode(errors="backslashreplace")).hexdigest()[
        :_DIGEST_LENGTH
    ]


def file_digest(path: Path) -> str | None:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def corpus_digest(corpus: Sequence[Utterance], sidecars: Sequence[str] = ()) -> str:
    """`sidecars` are the suffixes of files beside the audio that count too."""
    paths = dict.fromkeys(each.path for each in corpus)
    contents = {
        path: [file_digest(each) for each in (path, *map(path.with_suffix, sidecars))]
        for path in paths
    }
    return digest_of(
        [
            (
                each.id,
                each.words,
                each.speaker,
                each.start,
                each.end,
                each.channel,
                contents[each.path],
            )
            for each in corpus
        ]
    )


def noise_digest(settings: Settings) -> str:
    name = settings.augmentation.noises
    return digest_of([file_digest(path) for path in noise_files(name)]) if name else ""


def run_folder(folder: Path, digest: str) -> Path:
    run = folder / f"{_RUN_PREFIX}{digest}"
    if not run.exists() and any(folder.glob(f"{_RUN_PREFIX}*")):
        log.info(
            "The data or the settings differ from those of the checkpoint in %s; starting afresh",
            folder,
        )
    return run


def cached_data(
    corpus: Sequence[Utterance],
    held_out: set[str],
    lexicon: Lexicon,
    settings: Settings,
    folder: Path,
    jobs: Workers,
) -> tuple[TrainingData, str]:
    """The prepared corpus, from an earlier run if there was one, and its digest."""
    words = pronunciations(corpus, lexicon)
    audio = corpus_digest(corpus, settings.features.sidecars)
    shape = settings.features, settings.model.states, settings.training.speeds, lexicon.phones
    copies = [settings.augmentation, noise_digest(settings)] if settings.augmentation.copies else []
    digest = digest_of(audio, sorted(held_out), words, shape, *copies)
    home = folder / f"{_DATA_PREFIX}{digest}"
    try:
        data = _load(home, corpus, settings)
    except HsmmasrError:
        data = prepare_data(corpus, held_out, words, len(lexicon.phones), settings, home, jobs)
        _save(home, data)
    else:
        for why in data.skipped.values():
            log.warning("skipped %s", why)
    return data, digest


def _save(home: Path, data: TrainingData) -> None:
    """Written last, so its presence says that the shards are whole."""
    shards = [
        [
            shard.folder.name,
            [each.id for each in shard.utterances],
            shard.frames,
            shard.held_out,
            shard.speed,
            shard.copy,
        ]
        for shard in data.shards
    ]
    header = {
        "shards": shards,
        "phones": data.phone_count,
        "rate": data.frames_per_phone,
        "skipped": data.skipped,
    }
    arrays = {"contexts": data.contexts, **pack_front_end(data.front_end)}
    write_archive(home / "index", "corpus", 1, header, arrays, compress=False)


def _load(home: Path, corpus: Sequence[Utterance], settings: Settings) -> TrainingData:
    by_id = {each.id: each for each in corpus}
    with read_archive(home / "index", "corpus", 1) as (header, arrays):
        shards = [
            Shard(home / name, tuple(by_id[each] for each in ids), tuple(frames), *kind)
            for name, ids, frames, *kind in header["shards"]
        ]
        if not all(shard.holds("contexts") for shard in shards):
            raise ValueError("shards are missing")
        front_end = unpack_front_end(settings.features, arrays)
        return TrainingData(
            shards,
            front_end,
            arrays["contexts"],
            header["phones"],
            header["rate"],
            header["skipped"],
        )
