"""A cache on disk for things that are slow to make, such as kernels and the English graph.

A file that is lost or damaged is simply made again.
"""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from .. import __version__
from ..errors import HsmmasrError

Item = TypeVar("Item")


def cached(
    name: str,
    key: object,
    make: Callable[[], Item],
    load: Callable[[Path], Item],
    save: Callable[[Item, Path], None],
) -> Item:
    """Load an item from the cache, or else make it and try to save it there.

    Args:
        name: What the item is. One file is kept for each name, so a new key replaces the old file.
        key: All that the item depends on. Its `repr` is hashed, with the package's version.
        make: Computes the item.
        load: Reads the item from a file, and raises `HsmmasrError` if that is missing or damaged.
        save: Writes the item to a file.
    """
    digest = hashlib.sha256(repr((__version__, key)).encode()).hexdigest()[:16]
    paths = [folder / f"{name}.{digest}.cache" for folder in _cache_folders()]

    for path in paths:
        with suppress(HsmmasrError):
            return load(path)

    item = make()

    # Save it in the first folder that can be written to, if there is one.
    for path in paths:
        with suppress(HsmmasrError, OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stale_paths = set(path.parent.glob(f"{name}.*.cache")) - {path}
            for stale_path in stale_paths:
                stale_path.unlink()
            save(item, path)
            break
    return item


def user_cache_folder() -> Path:
    """Return `NUMBA_CACHE_DIR` if it is set, or else our folder among the user's caches."""
    if numba_folder := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(numba_folder)

    if sys.platform == "win32" and os.environ.get("LOCALAPPDATA"):
        caches = os.environ["LOCALAPPDATA"]
    elif sys.platform == "darwin":
        caches = "~/Library/Caches"
    else:
        caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(caches), "hsmmasr")


def _cache_folders() -> list[Path]:
    """Return the folders that may hold cached items, in order of preference."""
    if os.environ.get("NUMBA_CACHE_DIR"):
        return [user_cache_folder()]
    return [Path(__file__).parent / "__pycache__", user_cache_folder()]
