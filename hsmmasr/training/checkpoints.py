"""Running a stage step by step, with its result on disk after each, so that a stopped run resumes."""

from __future__ import annotations

import dataclasses
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import HsmmasrError
from ..formats.archive import Arrays, read_archive, require, write_archive
from ..kernels.memory import return_freed_memory
from ..runtime.progress import log, track

Value = TypeVar("Value")

_FORMAT = "checkpoint", 3


class Checkpoints:
    """A file in `folder` for each stage, by its title. Without a folder, stages only run.

    A result is made of arrays, what JSON holds, and this package's dataclasses.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._steps_skipped = folder, 0

    def run(self, title: str, start: Value, steps: Sequence[Callable[[Value], Value]]) -> Value:
        """Pass `start` through the steps, beginning where the stage's checkpoint left off."""
        path = (
            self._folder
            and self._folder / f"{re.sub(r'[^a-z0-9]+', '-', title.lower())}.checkpoint"
        )
        done, value = _load(path) or (0, start)
        self._steps_skipped += done
        if done == len(steps):
            return value
        if self._steps_skipped:
            log.info("Resuming after step %d", self._steps_skipped)
            self._steps_skipped = 0
        return_freed_memory()
        # A lone step may show progress of its own.
        for step in track(steps[done:], title, len(steps) - done) if len(steps) > 1 else steps:
            value, done = step(value), done + 1
            if path:
                save_checkpoint(path, done, value)
        return value

    def once(self, title: str, compute: Callable[[], Value]) -> Value:
        """A stage of one step."""
        nothing: Any = None
        return self.run(title, nothing, [lambda _: compute()])


def save_checkpoint(path: Path, done: int, value: Any) -> None:
    arrays: Arrays = {}
    write_archive(
        path, *_FORMAT, {"steps": done, "value": _packed(value, arrays)}, arrays, compress=False
    )


def _load(path: Path | None) -> tuple[int, Any] | None:
    if not path or not path.exists():
        return None
    try:
        with read_archive(path, *_FORMAT) as (header, arrays):
            return header["steps"], _unpacked(header["value"], arrays)
    except HsmmasrError as error:
        log.warning("%s; starting afresh from there", error)
        return None


def _packed(value: Any, arrays: Arrays) -> Any:
    """A plain value stands for itself, and any other is a pair of its kind and its contents."""
    if isinstance(value, np.ndarray):
        arrays[name := str(len(arrays))] = value
        return ["array", name]
    if isinstance(value, list | tuple):
        return [type(value).__name__, [_packed(each, arrays) for each in value]]
    if isinstance(value, dict):
        return ["dict", {name: _packed(each, arrays) for name, each in value.items()}]
    if dataclasses.is_dataclass(value):
        fields = {
            each.name: _packed(getattr(value, each.name), arrays)
            for each in dataclasses.fields(value)
        }
        return [f"{type(value).__module__}:{type(value).__name__}", fields]
    return value


def _unpacked(packed: Any, arrays: Arrays) -> Any:
    if not isinstance(packed, list):
        return packed
    kind, contents = packed
    if kind == "array":
        return arrays[contents]
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(_unpacked(each, arrays) for each in contents)
    fields = {name: _unpacked(each, arrays) for name, each in contents.items()}
    if kind == "dict":
        return fields
    module, name = kind.split(":")
    record = getattr(sys.modules[module], name)
    require(module.startswith("hsmmasr.") and dataclasses.is_dataclass(record), "record")
    return record(**fields)
