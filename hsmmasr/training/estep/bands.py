"""The band of the trellis in which a pass found its posteriors. The next few passes look only there.

A model moves boundaries by a frame or two at each pass, and a beam keeps three times the states that this needs. A band
bounds each frame's `remaining`, not its states, so a pause or another pronunciation can still come in.
"""

from __future__ import annotations

import numpy as np

from ..data.shards import Shard
from .arrays import NO_LIMIT
from .collectors import Aligned, Sums

_MARGIN_SECONDS = 0.04


def load_band(shard: Shard, name: str) -> np.ndarray | None:
    return shard.load(name) if name and shard.holds(name) else None


def save_band(aligned: Aligned, name: str, frame_rate: float) -> Sums:
    """A collector that writes to the shard."""
    trellis, margin = aligned.trellis, round(_MARGIN_SECONDS * frame_rate)
    records = aligned.posteriors.occupancies
    aligned.shard.save(
        name,
        band_of(records["frame"], trellis.remaining[records["node"]], trellis.first_frame, margin),
    )
    return {}


def band_of(
    frames: np.ndarray, remaining: np.ndarray, first_frame: np.ndarray, margin: int
) -> np.ndarray:
    """(frames, 2): the least `remaining` up to `margin` frames later, and the most from `margin` frames earlier on.

    An utterance that has none of the `frames` is left open.
    """
    count, owners = (
        int(first_frame[-1]),
        np.repeat(np.arange(len(first_frame) - 1), np.diff(first_frame)),
    )
    # Each utterance lies below those before it, so that running extremes start afresh.
    offsets = owners * (2 * NO_LIMIT)
    low, high = NO_LIMIT - offsets, -offsets
    np.minimum.at(low, frames, remaining - offsets[frames])
    np.maximum.at(high, frames, remaining - offsets[frames])
    low = np.minimum.accumulate(low)[
        np.minimum(np.arange(count) + margin, first_frame[owners + 1] - 1)
    ]
    high = np.maximum.accumulate(high[::-1])[::-1][
        np.maximum(np.arange(count) - margin, first_frame[owners])
    ]
    band = np.stack([low + offsets, high + offsets], axis=1).astype(np.int32)
    band[band[:, 0] > band[:, 1]] = 0, NO_LIMIT
    return band
