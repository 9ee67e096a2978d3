"""Training data on disk. A shard is the unit of work, and of memory: no pass holds more than a few."""

from __future__ import annotations

import io
import itertools
import mmap
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from ...config.settings import AugmentationSettings, Settings
from ...errors import file_error
from ...features.analysis import read_utterance_audio
from ...features.augmentation import Augmenter, trim_silence
from ...types.audio import Audio
from ...types.utterance import Utterance
from .trellis import Trellis

# A recording played at another speed counts as another speaker. One that is altered, or has no speaker, is its own.
SpeakerKey = tuple[str | None, str | None, float]
# A shard's size is set in characters of transcript, known before any audio is read: about 4 to 20 minutes.
_SHARD_CHARACTERS = 2000, 16000
# Large shards take memory, and each small one sends back statistics as large as the model.
_SHARD_GROWTH = 15
_MAGIC_BYTES = 8
# Mapping the small arrays too would keep a dozen files open for each thread, and macOS allows a process 256.
_MAPPED = "cepstra", "features", "samples"


@lru_cache(maxsize=4096)
def _parsed_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    return np.lib.format.read_array_header_1_0(io.BytesIO(header))


@dataclass(frozen=True)
class Shard:
    """Its arrays are the trellis's fields and: `cepstra`, `f0`, `features`, `edge_kinds`, and `contexts`, which are the
    indices of the trellis's contexts among the whole corpus's. Altered copies of the recordings count from `copy` 1.
    """

    folder: Path
    utterances: tuple[Utterance, ...]
    frames: tuple[int, ...]
    held_out: bool
    speed: float = 1.0
    copy: int = 0

    @property
    def original(self) -> bool:
        return self.speed == 1 and not self.copy

    @cached_property
    def speakers(self) -> list[SpeakerKey]:
        if self.copy:
            return [(str(self.copy), each.id, 1.0) for each in self.utterances]
        return [
            (each.speaker, None if each.speaker else each.id, self.speed)
            for each in self.utterances
        ]

    def load(self, name: str) -> np.ndarray:
        """`np.load` would do, but spends longer on a header than some passes do on the array.

        The large arrays are mapped. A map keeps its file open while any view of it lives, so copy what is to be kept.
        """
        with open(os.path.join(self.folder, f"{name}.npy"), "rb", buffering=0) as file:
            # Either way the array is writable in Numba's eyes, so kernels are compiled only once.
            data = (
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
                if name.startswith(_MAPPED)
                else bytearray(file.read())
            )
        end = data.find(b"\n", _MAGIC_BYTES + 2) + 1
        shape, _, dtype = _parsed_header(bytes(data[_MAGIC_BYTES:end]))
        return np.ndarray(shape, dtype, data, end)

    def holds(self, name: str) -> bool:
        return (self.folder / f"{name}.npy").exists()

    def save(self, name: str, array: np.ndarray) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(self.folder / f"{name}.new", "wb") as file:
                np.save(file, np.ascontiguousarray(array))
            (self.folder / f"{name}.new").replace(self.folder / f"{name}.npy")
        except OSError as error:
            raise file_error(self.folder, error) from None

    def audio(self, utterance: Utterance, rate: int, settings: AugmentationSettings) -> Audio:
        """As this shard hears it, which is the same each time."""
        audio = read_utterance_audio(utterance, rate, self.speed)
        if not self.copy or len(audio.samples) < audio.rate / 4:
            return audio
        augmenter = Augmenter(
            settings,
            rate,
            np.random.default_rng([self.copy, *utterance.id.encode(errors="replace")]),
        )
        samples = (
            Audio(audio.samples, round(audio.rate * augmenter.speed())).resampled(rate).samples
        )
        return Audio(
            augmenter(trim_silence(samples, rate) if augmenter.happens(settings.cuts) else samples),
            rate,
        )

    def trellis(self) -> Trellis:
        return Trellis(*map(self.load, Trellis._fields))

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """An array with a row for each frame, by utterance."""
        return np.split(rows, np.cumsum(self.frames)[:-1])


def plan_shards(
    corpus: Sequence[Utterance], held_out: set[str], settings: Settings, folder: Path
) -> list[Shard]:
    """The plan depends on the corpus alone, so the model does not depend on the number of jobs."""
    sizes = {each.id: 10 + sum(len(word) + 1 for word in each.words or ()) for each in corpus}
    total = sum(sizes.values()) * settings.versions
    limit = np.clip(min(total // 12, int(_SHARD_GROWTH * total**0.5)), *_SHARD_CHARACTERS)
    versions = [(speed, 0) for speed in settings.training.speeds]
    versions += [(1.0, 1 + number) for number in range(settings.augmentation.copies)]
    shards: list[Shard] = []
    for held in (False, True):
        utterances = [each for each in corpus if (each.id in held_out) == held]
        ends = np.cumsum([sizes[each.id] for each in utterances]) - 1
        numbers = ends * (ends[-1] // limit + 1) // (ends[-1] + 1) if utterances else ends
        for version, number in itertools.product(versions, np.unique(numbers)):
            members = tuple(utterances[index] for index in np.flatnonzero(numbers == number))
            shards.append(Shard(folder / f"shard{len(shards)}", members, (), held, *version))
    return shards
