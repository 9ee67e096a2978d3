"""A record of the files that we have written, by which one that a person has edited since can be told.

It is a small database in the user's cache folder, so that output folders hold nothing but results.
Losing it does no harm: a file that it does not know is kept as a backup.
"""

from __future__ import annotations

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from .cache import user_cache_folder

# Runs that write at the same time wait this long for each other.
_WAIT_SECONDS = 5


def ledger_path() -> Path:
    return user_cache_folder() / "outputs.sqlite"


def record(path: Path, digest: str) -> None:
    """Note that we have written the contents with this digest to `path`."""
    _execute("INSERT OR REPLACE INTO outputs VALUES (?, ?)", _key(path), digest)


def has_contents(digest: str) -> bool:
    """Return whether we have written a file with this digest, wherever it has been moved since."""
    return bool(_execute("SELECT 1 FROM outputs WHERE digest = ? LIMIT 1", digest))


def has_path(path: Path) -> bool:
    """Return whether we have ever written to this path."""
    return bool(_execute("SELECT 1 FROM outputs WHERE path = ?", _key(path)))


def _key(path: Path) -> bytes:
    return os.fsencode(os.path.normcase(path.resolve()))


def _execute(statement: str, *values: str | bytes) -> list[tuple[int]]:
    with suppress(sqlite3.Error, OSError):
        path = ledger_path()
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(
            sqlite3.connect(path, timeout=_WAIT_SECONDS, isolation_level=None)
        ) as database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute(
                "CREATE TABLE IF NOT EXISTS outputs (path BLOB PRIMARY KEY, digest TEXT)"
            )
            database.execute("CREATE INDEX IF NOT EXISTS by_digest ON outputs (digest)")
            return database.execute(statement, values).fetchall()
    return []
