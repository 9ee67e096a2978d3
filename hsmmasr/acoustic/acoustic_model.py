"""The acoustic model, in which each phone is a left-to-right chain of states.

A state has an output distribution in each stream, and a duration distribution. Decision trees tie
both across contexts, and durations have trees of their own. A *context* is a row of four numbers:
the left phone, the phone itself, the right phone and the position in the word. A *senone* is a
state's row of output densities, one for each stream.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..runtime.threads import shared_property
from .durations import Durations
from .gaussians import GaussianBank, density_offsets, make_bank
from .streams import FeatureStream


@dataclass(frozen=True)
class AcousticModel:
    """The tied output distributions and duration distributions of all phones.

    Attributes:
        streams: The output distributions. The first stream is the main one, over the spectrum.
        durations: The duration distributions.
        pause_probability: The probability of a silence between two words.
    """

    streams: tuple[FeatureStream, ...]
    durations: Durations
    pause_probability: float

    @property
    def states(self) -> int:
        """The number of states in a phone."""
        return int(self.durations.tree.roots.shape[1])

    @shared_property
    def bank(self) -> GaussianBank:
        """The Gaussians of all streams, laid out for the kernels."""
        return make_bank(self.streams)

    @cached_property
    def knows_silence(self) -> bool:
        """Whether some state of the pause is narrower than a typical state of speech.

        That is so if it was trained on real silence. Tightly cut words hold none. The pause then
        learns from scraps at their edges, and becomes a broad model of any sound at all.
        """
        spectrum = self.streams[0]
        mixtures = spectrum.mixtures
        component_spreads = np.exp(mixtures.log_weights) * np.log(mixtures.variances).mean(axis=1)
        spreads = np.bincount(mixtures.owners, component_spreads)

        phones = spectrum.tree.phones_of_leaves
        narrowest_pause = spreads[phones == SILENCE].min()
        typical_speech = np.median(spreads[phones >= FIRST_SPEECH])
        return bool(narrowest_pause < typical_speech)

    @property
    def first_densities(self) -> np.ndarray:
        """The index in the bank's densities of each stream's first leaf, (streams,)."""
        return density_offsets(self.streams)[:-1]

    def senones(self, contexts: np.ndarray) -> np.ndarray:
        """Return the senone of each state of n contexts, of shape (n · states, streams).

        Its entries are indices into the bank's densities.
        """
        leaves = [stream.tree.leaves(contexts).reshape(-1) for stream in self.streams]
        return (np.stack(leaves, axis=1) + self.first_densities).astype(np.int32)

    def duration_leaves(self, contexts: np.ndarray) -> np.ndarray:
        """Return the duration table's row for each state of n contexts, of shape (n · states,)."""
        return self.durations.tree.leaves(contexts).reshape(-1)

    @cached_property
    def tying_digest(self) -> str:
        """A digest of all the trees. Models with the same digest can share a graph."""
        trees = [stream.tree for stream in self.streams]
        trees.append(self.durations.tree)

        digest = hashlib.sha256()
        for tree in trees:
            for array in (tree.roots, tree.slots, tree.members, tree.children):
                digest.update(f"{array.shape}".encode() + array.astype("<i4").tobytes())
        return digest.hexdigest()
