"""All that a training run has learned so far, and the checkpoint that holds it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..formats.archive import Arrays, read_archive, write_archive
from ..model.acoustic import AcousticModel
from ..model.file import pack_acoustic, prefixed, unpack_acoustic, within


@dataclass
class State:
    """`models` holds `current`, the one in training, and whatever the last stage delivered: `result`, `unadapted`
    and `monophones`.
    `arrays` are transforms and priors; `notes` is anything that JSON can hold.
    """

    models: dict[str, AcousticModel]
    arrays: Arrays = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    passes: list[dict[str, Any]] = field(default_factory=list)
    steps_done: int = 0

    @property
    def model(self) -> AcousticModel:
        return self.models["current"]

    @model.setter
    def model(self, model: AcousticModel) -> None:
        self.models["current"] = model


def save_state(state: State, path: Path) -> None:
    header: dict[str, Any] = {
        "notes": state.notes,
        "passes": state.passes,
        "steps_done": state.steps_done,
        "models": {},
    }
    arrays = prefixed("arrays/", state.arrays)
    for name, model in state.models.items():
        header["models"][name], own = pack_acoustic(model)
        arrays |= prefixed(f"{name}/", own)
    write_archive(path, "checkpoint", 1, header, arrays, compress=False)


def load_state(path: Path, phones: int, columns: int) -> State:
    with read_archive(path, "checkpoint", 1) as (header, arrays):
        models = {
            name: unpack_acoustic(fields, within(f"{name}/", arrays), phones, columns)
            for name, fields in header["models"].items()
        }
        return State(models, within("arrays/", arrays), header["notes"], header["passes"], header["steps_done"])
