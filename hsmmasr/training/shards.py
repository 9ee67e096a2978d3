"""Training data on disk. A shard is the unit of work, and of memory: no pass holds more than a few."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import file_error
from ..formats.utterance import Utterance
from .trellis import Trellis


@dataclass(frozen=True)
class Shard:
    """Its arrays are the trellis's fields and: `cepstra`, `features`, `edge_kinds`, and `contexts`, which are the
    indices of the trellis's contexts among the whole corpus's.
    """

    folder: Path
    utterances: tuple[Utterance, ...]
    frames: tuple[int, ...]
    held_out: bool

    def load(self, name: str) -> np.ndarray:
        # Copy-on-write keeps the array writable in Numba's eyes, so kernels are compiled only once.
        return np.asarray(np.load(self.folder / f"{name}.npy", mmap_mode="c"))

    def save(self, name: str, array: np.ndarray) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(self.folder / f"{name}.new", "wb") as file:
                np.save(file, np.ascontiguousarray(array))
            (self.folder / f"{name}.new").replace(self.folder / f"{name}.npy")
        except OSError as error:
            raise file_error(self.folder, error) from None

    def trellis(self) -> Trellis:
        return Trellis(*map(self.load, Trellis._fields))

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """An array with a row for each frame, by utterance."""
        return np.split(rows, np.cumsum(self.frames)[:-1])
