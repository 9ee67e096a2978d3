"""Files that only save time. They lie where kernels are cached, and are made again if they are lost or damaged."""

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
    """One file is kept for each name, so a new `key` replaces the old one's."""
    digest = hashlib.sha256(repr((__version__, key)).encode()).hexdigest()[:16]
    paths = [folder / f"{name}.{digest}.cache" for folder in _folders()]
    for path in paths:
        with suppress(HsmmasrError):
            return load(path)
    item = make()
    for path in paths:
        with suppress(HsmmasrError, OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            for stale in set(path.parent.glob(f"{name}.*.cache")) - {path}:
                stale.unlink()
            save(item, path)
            break
    return item


def user_cache_folder() -> Path:
    """Return the folder for this package's files in the place where the user's system keeps caches."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(
        sys.platform
    )
    return Path(
        os.path.expanduser(usual or os.environ.get("XDG_CACHE_HOME") or "~/.cache"), "hsmmasr"
    )


def _folders() -> list[Path]:
    if os.environ.get("NUMBA_CACHE_DIR"):
        return [user_cache_folder()]
    return [Path(__file__).parent / "__pycache__", user_cache_folder()]
