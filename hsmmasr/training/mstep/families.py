"""Sharing data among a letter and its accented forms, of which some may hardly occur."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.statistics import sum_rows
from ...acoustic.streams import NO_GATE

_SHARED_FRAMES = 10.0


def with_family_data(
    model: AcousticModel, sums: dict[str, np.ndarray], families: Sequence[Sequence[int]]
) -> dict[str, np.ndarray]:
    """Each lone Gaussian of a family's member also sees a few frames' worth of the same state of the whole family.

    A state with enough data for a mixture needs none, and pitch is what a tone mark changes.
    """
    shared = dict(sums)
    for index, stream in enumerate(model.streams if families else ()):
        if stream.gate != NO_GATE:
            continue
        owners, statistics = stream.mixtures.owners, sums[f"stream{index}"].copy()
        phones, states = np.divmod(stream.tree.roots_of_leaves[owners], model.states)
        for rows in (np.flatnonzero(np.isin(phones, each)) for each in families):
            pooled = sum_rows(statistics[rows], states[rows], model.states)
            lone = rows[stream.mixtures.sizes[owners[rows]] == 1]
            statistics[lone] += (
                _SHARED_FRAMES * pooled / np.maximum(pooled[:, :1], _SHARED_FRAMES)
            )[states[lone]]
        shared[f"stream{index}"] = statistics
    return shared
