"""Running a stage step by step, with its result saved after each, so that a stopped run resumes."""

from __future__ import annotations

import dataclasses
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..errors import HsmmasrError
from ..formats.archive import Arrays, read_archive, require, write_archive
from ..kernels.memory import return_freed_memory
from ..runtime.progress import log, track

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")

_KIND = "checkpoint"
_VERSION = 4


class Checkpoints:
    """Runs stages, and keeps a file for each in a folder. Without a folder, it only runs them.

    A stage's result may be made of arrays, what JSON holds, and this package's dataclasses.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._skipped_steps = 0  # Those read from checkpoints since the last one that was run.

    def run_steps(
        self, title: str, start: Value, steps: Sequence[Callable[[Value], Value]]
    ) -> Value:
        """Pass `start` through the steps, beginning where the stage's checkpoint left off."""
        path = self._path_for(title)
        done, value = _load_checkpoint(path) or (0, start)
        self._skipped_steps += done
        if done == len(steps):
            return value

        if self._skipped_steps:
            log.info("Resuming after step %d", self._skipped_steps)
            self._skipped_steps = 0
        return_freed_memory()

        remaining: Iterable[Callable[[Value], Value]] = steps[done:]
        if len(steps) > 1:  # A lone step may show a progress bar of its own.
            remaining = track(remaining, title, len(steps) - done)
        for step in remaining:
            value = step(value)
            done += 1
            if path is not None:
                save_checkpoint(path, done, value)
        return value

    def run_once(
        self,
        title: str,
        function: Callable[Arguments, Value],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Value:
        """Return `function(*args, **kwargs)`, or its result from the stage's checkpoint."""

        def step(_: Any) -> Any:
            return function(*args, **kwargs)

        result: Any = self.run_steps(title, None, [step])
        return result

    def _path_for(self, title: str) -> Path | None:
        if self._folder is None:
            return None
        name = re.sub(r"[^a-z0-9]+", "-", title.lower())
        return self._folder / f"{name}.checkpoint"


def save_checkpoint(path: Path, done: int, value: Any) -> None:
    """Save a stage's result after `done` of its steps."""
    arrays: Arrays = {}
    header = {"steps": done, "value": _pack(value, arrays)}
    write_archive(path, _KIND, _VERSION, header, arrays, compress=False)


def _load_checkpoint(path: Path | None) -> tuple[int, Any] | None:
    """Return the number of steps done and their result, or None if there is no usable file."""
    if path is None or not path.exists():
        return None
    try:
        with read_archive(path, _KIND, _VERSION) as (header, arrays):
            return header["steps"], _unpack(header["value"], arrays)
    except HsmmasrError as error:
        log.warning("%s; starting afresh from there", error)
        return None


def _pack(value: Any, arrays: Arrays) -> Any:
    """Convert a value to JSON, and move its arrays into `arrays`.

    A number, a string or None stands for itself. Any other value becomes a pair of its kind and its
    contents, where a dataclass's kind is "module:Name".
    """
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = value
        return ["array", name]

    kind = type(value)
    if isinstance(value, list | tuple):
        return [kind.__name__, [_pack(item, arrays) for item in value]]
    if isinstance(value, dict):
        return ["dict", {key: _pack(item, arrays) for key, item in value.items()}]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        contents = {name: _pack(getattr(value, name), arrays) for name in names}
        return [f"{kind.__module__}:{kind.__name__}", contents]
    return value


def _unpack(packed: Any, arrays: Arrays) -> Any:
    """Rebuild the value that `_pack` converted."""
    if not isinstance(packed, list):
        return packed

    kind, contents = packed
    if kind == "array":
        return arrays[contents]
    if kind == "list":
        return [_unpack(item, arrays) for item in contents]
    if kind == "tuple":
        return tuple(_unpack(item, arrays) for item in contents)

    items = {key: _unpack(item, arrays) for key, item in contents.items()}
    if kind == "dict":
        return items

    # A file must not be able to call anything but this package's dataclasses.
    module, name = kind.split(":")
    record_type = getattr(sys.modules[module], name)
    require(module.startswith("hsmmasr.") and dataclasses.is_dataclass(record_type), "record")
    return record_type(**items)
