"""Training data on disk, in shards of a few minutes of speech.

A shard is the unit of parallel work, and of memory: no pass holds more than a few at a time.
"""

from __future__ import annotations

import io
import itertools
import mmap
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from ...config.settings import AugmentationSettings, Settings
from ...errors import file_error
from ...features.analysis import read_utterance_audio
from ...features.augmentation import Augmenter, trim_silence
from ...features.transforms import Projection, apply_affine
from ...types.audio import Audio
from ...types.utterance import Utterance
from .trellis import Trellis

# Identifies a speaker, for feature means and transforms. See `Shard.speakers`.
SpeakerKey = tuple[str | None, str | None, float]

# The range of a shard's size limit, which makes about 4 to 20 minutes. It is counted in characters
# of transcript, since those are known before any audio is read.
_SHARD_CHARACTERS = (2000, 16000)
# Within that range, the limit is this factor times the square root of the corpus's size. Large
# shards take memory, while each small one sends back statistics that are as large as the model.
_SHARD_GROWTH = 15
# Within that range too, the limit is low enough to give this many shards to work on in parallel.
_MIN_SHARDS = 12
# Each utterance counts as this many characters more than its words, so that none counts as empty.
_UTTERANCE_OVERHEAD = 10

# Shorter recordings stay as they are in augmented copies.
_MIN_AUGMENTED_SECONDS = 0.25

# The arrays whose names start like this are memory-mapped. Mapping the small ones too would keep a
# dozen files open for each thread, and macOS allows a process only 256.
_MAPPED_ARRAYS = ("cepstra", "features", "samples")
# An .npy file starts with a magic string and a version, and then with the length of its header.
_NPY_MAGIC_BYTES = 8
_NPY_LENGTH_BYTES = 2


@dataclass(frozen=True)
class Shard:
    """A group of utterances, with their arrays in a folder.

    Preparation saves one array for each field of `Trellis`, and these:

        cepstra, f0    each frame's analysis, before normalisation
        features       (frames, columns), the normalised features
        edge_kinds     (edges,), what each edge of the trellis says about a pause
        context_keys   (contexts,), the trellis's contexts, packed by `context_keys`
        contexts       (contexts,), their indices among the whole corpus's contexts

    Later stages add arrays of their own, such as bands and an encoder's outputs.

    Attributes:
        folder: Where the arrays are.
        utterances: The utterances, in the order of the arrays' rows.
        frames: The number of frames in each. It is empty until the audio has been read.
        held_out: Whether the shard is kept out of training until the search has been tuned on it.
        speed: The speed at which the recordings are played.
        copy: 0 for the recordings as they are, and from 1 on for their augmented copies.
    """

    folder: Path
    utterances: tuple[Utterance, ...]
    frames: tuple[int, ...]
    held_out: bool
    speed: float = 1.0
    copy: int = 0

    @property
    def is_original(self) -> bool:
        """Whether the shard holds the recordings as they were given."""
        return self.speed == 1 and not self.copy

    @property
    def total_frames(self) -> int:
        """The number of frames in all the shard's utterances."""
        return sum(self.frames)

    @cached_property
    def speakers(self) -> list[SpeakerKey]:
        """Each utterance's speaker.

        A speaker who is played at another speed counts as another speaker. An utterance that is
        augmented, or that names no speaker, is a speaker of its own.
        """
        keys: list[SpeakerKey] = []
        for utterance in self.utterances:
            if self.copy:
                keys.append((str(self.copy), utterance.id, 1.0))
            elif utterance.speaker:
                keys.append((utterance.speaker, None, self.speed))
            else:
                keys.append((utterance.speaker, utterance.id, self.speed))
        return keys

    def has_array(self, name: str) -> bool:
        """Return whether an array has been saved under this name."""
        return (self.folder / f"{name}.npy").exists()

    def load(self, name: str) -> np.ndarray:
        """Return the array that was saved under this name.

        Large arrays are memory-mapped. A map keeps its file open while any view of it lives, so
        copy what is to be kept. `np.load` would do the same, but spends longer on a header than
        some passes do on the array.
        """
        # Either buffer is writable in Numba's eyes, so kernels are compiled only once.
        buffer: mmap.mmap | bytearray
        with open(os.path.join(self.folder, f"{name}.npy"), "rb", buffering=0) as file:
            if name.startswith(_MAPPED_ARRAYS):
                buffer = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            else:
                buffer = bytearray(file.read())

        header_end = buffer.find(b"\n", _NPY_MAGIC_BYTES + _NPY_LENGTH_BYTES) + 1
        shape, _, dtype = _parse_npy_header(bytes(buffer[_NPY_MAGIC_BYTES:header_end]))
        return np.ndarray(shape, dtype, buffer, offset=header_end)

    def save(self, name: str, array: np.ndarray) -> None:
        """Save an array under a name. The file appears only once it is complete."""
        temporary = self.folder / f"{name}.new"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with open(temporary, "wb") as file:
                np.save(file, np.ascontiguousarray(array))
            temporary.replace(self.folder / f"{name}.npy")
        except OSError as error:
            raise file_error(self.folder, error) from None

    def trellis(self) -> Trellis:
        """Load the state graphs of the shard's utterances."""
        return Trellis(**{name: self.load(name) for name in Trellis._fields})

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split an array that has a row for each frame into a view for each utterance."""
        return np.split(rows, np.cumsum(self.frames)[:-1])

    def audio(self, utterance: Utterance, rate: int, settings: AugmentationSettings) -> Audio:
        """Read an utterance at the shard's speed, and augment it if the shard is a copy.

        The augmentation is seeded by the utterance's id, so it is the same each time.
        """
        audio = read_utterance_audio(utterance, rate, self.speed)
        if not self.copy or len(audio.samples) < _MIN_AUGMENTED_SECONDS * audio.rate:
            return audio

        seed = [self.copy, *utterance.id.encode(errors="replace")]
        augmenter = Augmenter(settings, rate, np.random.default_rng(seed))
        playback_rate = round(audio.rate * augmenter.speed())
        samples = Audio(audio.samples, playback_rate).resampled(rate).samples
        if augmenter.happens(settings.cuts):
            samples = trim_silence(samples, rate)
        return Audio(augmenter(samples), rate)


@dataclass(frozen=True)
class FeatureTransform:
    """Loads a shard's features as the model in training sees them.

    Transforms are applied afresh in each pass, which costs little and leaves the shards unchanged.

    Attributes:
        projection: The splicing and projection of LDA and MLLT, if there is one.
        speaker_transforms: Each speaker's fMLLR transform, which follows the projection.
        source: The name of the shard's array to start from.
        band: The name of the shard's band for the pass to keep to, or "" for none.
    """

    projection: Projection | None = None
    speaker_transforms: Mapping[SpeakerKey, np.ndarray] | None = None
    source: str = "features"
    band: str = ""

    def __call__(self, shard: Shard) -> np.ndarray:
        """Return the shard's transformed features, of shape (frames, columns)."""
        features = shard.load(self.source)
        if self.projection:
            features = self.projection(features, shard.frames)
        if not self.speaker_transforms:
            return features

        adapted = [
            apply_affine(self.speaker_transforms[speaker], frames)
            for speaker, frames in zip(shard.speakers, shard.split(features), strict=True)
        ]
        return np.vstack(adapted)


def plan_shards(
    corpus: Sequence[Utterance], held_out_ids: set[str], settings: Settings, folder: Path
) -> list[Shard]:
    """Divide a corpus into shards, once for each speed and each augmented copy.

    The plan does not depend on the number of jobs, so the model does not either.
    """
    sizes = {utterance.id: _size_in_characters(utterance) for utterance in corpus}
    total_size = sum(sizes.values()) * settings.versions
    limit = min(total_size // _MIN_SHARDS, int(_SHARD_GROWTH * total_size**0.5))
    limit = int(np.clip(limit, *_SHARD_CHARACTERS))

    # A version of the corpus is a speed and the number of a copy.
    versions = [(speed, 0) for speed in settings.training.speeds]
    versions += [(1.0, copy) for copy in range(1, settings.augmentation.copies + 1)]

    training = [utterance for utterance in corpus if utterance.id not in held_out_ids]
    held_out = [utterance for utterance in corpus if utterance.id in held_out_ids]
    shards: list[Shard] = []
    for utterances, is_held_out in ((training, False), (held_out, True)):
        groups = _split_evenly(utterances, sizes, limit)
        for (speed, copy), group in itertools.product(versions, groups):
            shard = Shard(
                folder=folder / f"shard{len(shards)}",
                utterances=group,
                frames=(),
                held_out=is_held_out,
                speed=speed,
                copy=copy,
            )
            shards.append(shard)
    return shards


def _size_in_characters(utterance: Utterance) -> int:
    return _UTTERANCE_OVERHEAD + sum(len(word) + 1 for word in utterance.words or ())


def _split_evenly(
    utterances: Sequence[Utterance], sizes: Mapping[str, int], limit: int
) -> list[tuple[Utterance, ...]]:
    """Split utterances into the fewest runs of about equal size that average at most `limit`."""
    if not utterances:
        return []

    # An utterance joins the group that its last character falls into.
    last_characters = np.cumsum([sizes[utterance.id] for utterance in utterances]) - 1
    total_size = last_characters[-1] + 1
    group_count = (total_size - 1) // limit + 1
    group_numbers = last_characters * group_count // total_size

    groups = []
    for number in np.unique(group_numbers):
        members = np.flatnonzero(group_numbers == number).tolist()
        groups.append(tuple(utterances[index] for index in members))
    return groups


@lru_cache(maxsize=4096)
def _parse_npy_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran order, and its dtype."""
    return np.lib.format.read_array_header_1_0(io.BytesIO(header))
