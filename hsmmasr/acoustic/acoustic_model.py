"""The acoustic model: left-to-right phones whose states have tied outputs and, separately, tied durations."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..runtime.shared import shared_property
from .durations import Durations
from .gaussians import Bank, make_bank
from .streams import FeatureStream


@dataclass(frozen=True)
class AcousticModel:
    """`pause_probability` is that of a silence between two words."""

    streams: tuple[FeatureStream, ...]
    durations: Durations
    pause_probability: float

    @property
    def states(self) -> int:
        return int(self.durations.tree.roots.shape[1])

    @shared_property
    def bank(self) -> Bank:
        return make_bank(self.streams)

    @cached_property
    def knows_silence(self) -> bool:
        """Whether some state of the pause is narrower than a typical state of speech, as real silence is.

        Tightly cut words hold no silence. The pause then learns from scraps at their edges, and becomes a
        broad model of any sound at all.
        """
        spectrum = self.streams[0]
        mixtures = spectrum.mixtures
        component_spreads = np.exp(mixtures.log_weights) * np.log(mixtures.variances).mean(axis=1)
        spreads = np.bincount(mixtures.owners, component_spreads)

        phones = spectrum.tree.phones_of_leaves
        return bool(spreads[phones == SILENCE].min() < np.median(spreads[phones >= FIRST_SPEECH]))

    @property
    def first_densities(self) -> np.ndarray:
        """Where each stream's leaves start in the bank."""
        return np.cumsum([0, *(len(stream.mixtures.sizes) for stream in self.streams[:-1])])

    def senones(self, contexts: np.ndarray) -> np.ndarray:
        """(n, 4) contexts -> (n · states, streams) indices into the bank's densities."""
        leaves = [stream.tree.leaves(contexts).reshape(-1) for stream in self.streams]
        return (np.stack(leaves, axis=1) + self.first_densities).astype(np.int32)

    def duration_leaves(self, contexts: np.ndarray) -> np.ndarray:
        """(n, 4) contexts -> (n · states,) rows of the duration table."""
        return self.durations.tree.leaves(contexts).reshape(-1)

    @cached_property
    def tying_digest(self) -> str:
        """Equal for models that can share a graph."""
        digest = hashlib.sha256()
        for tree in (*(stream.tree for stream in self.streams), self.durations.tree):
            for array in (tree.roots, tree.slots, tree.members, tree.children):
                digest.update(f"{array.shape}".encode() + array.astype("<i4").tobytes())
        return digest.hexdigest()
