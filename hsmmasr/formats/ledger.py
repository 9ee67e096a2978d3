"""A record of the files that we have written, which tells whether a person has edited one since.

The ledger holds each output's path and a digest of its contents. It is a small database in the
user's cache folder, so that output folders hold nothing but results. Losing it does no harm: a
file that it does not know is kept as a backup.
"""

from __future__ import annotations

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from ..runtime.cache import user_cache_folder

# Runs that write at the same time wait this long for each other.
_LOCK_TIMEOUT_SECONDS = 5

_SET_UP = (
    # The ledger may be lost, so it is not worth waiting for the disk.
    "PRAGMA synchronous = OFF",
    "CREATE TABLE IF NOT EXISTS outputs (path BLOB PRIMARY KEY, digest TEXT)",
    "CREATE INDEX IF NOT EXISTS by_digest ON outputs (digest)",
)


def ledger_path() -> Path:
    """Return the database's file."""
    return user_cache_folder() / "outputs.sqlite"


def record(path: Path, digest: str) -> None:
    """Note that we have written the contents with this digest to `path`."""
    _execute("INSERT OR REPLACE INTO outputs VALUES (?, ?)", _path_key(path), digest)


def has_contents(digest: str) -> bool:
    """Return whether we have written a file with this digest, wherever it has been moved since."""
    return bool(_execute("SELECT 1 FROM outputs WHERE digest = ? LIMIT 1", digest))


def has_path(path: Path) -> bool:
    """Return whether we have ever written to this path."""
    return bool(_execute("SELECT 1 FROM outputs WHERE path = ?", _path_key(path)))


def _path_key(path: Path) -> bytes:
    return os.fsencode(os.path.normcase(path.resolve()))


def _execute(statement: str, *values: str | bytes) -> list[tuple[int]]:
    """Run an SQL statement and return its rows. A ledger that cannot be used counts as empty."""
    try:
        path = ledger_path()
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=_LOCK_TIMEOUT_SECONDS, isolation_level=None)
        with closing(database):
            for set_up_statement in _SET_UP:
                database.execute(set_up_statement)
            return database.execute(statement, values).fetchall()
    except (sqlite3.Error, OSError):
        return []
