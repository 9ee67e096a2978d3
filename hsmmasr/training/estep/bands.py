"""The band of the trellis in which one pass found its posteriors, for the next few to keep to.

An update of the model moves boundaries by only a frame or two. A band that allows for that holds
about a third of the states that the beam would keep.

A state's place in the transcript is measured by the fewest frames from it to the end, which the
trellis calls `remaining`. For each frame, a band is a range of that measure. It does not list
states, so a pause or another pronunciation can still come in.
"""

from __future__ import annotations

import numpy as np

from ..data.shards import Shard
from .arrays import NO_LIMIT
from .collectors import AlignedShard, ShardStatistics

# Within the band, a boundary can move this far in either direction.
_MARGIN_SECONDS = 0.04


def load_band(shard: Shard, name: str) -> np.ndarray | None:
    """Return the band that a shard holds under this name, or None if it holds none."""
    if name and shard.has_array(name):
        return shard.load(name)
    return None


def save_band(aligned: AlignedShard, name: str, frame_rate: float) -> ShardStatistics:
    """Save the band around a shard's posteriors with the shard. This collector gathers nothing."""
    trellis = aligned.trellis
    occupancies = aligned.posteriors.occupancies
    band = compute_band(
        frames=occupancies["frame"],
        remaining=trellis.remaining[occupancies["node"]],
        first_frame=trellis.first_frame,
        margin=round(_MARGIN_SECONDS * frame_rate),
    )
    aligned.shard.save(name, band)
    return {}


def compute_band(
    frames: np.ndarray, remaining: np.ndarray, first_frame: np.ndarray, margin: int
) -> np.ndarray:
    """Return the least and the most `remaining` that each frame may have, of shape (frames, 2).

    Args:
        frames: (occupancies,), the frame of each occupancy.
        remaining: (occupancies,), the `remaining` of its state.
        first_frame: (utterances + 1,), the frames at which the utterances start.
        margin: A frame's lower limit is the least `remaining` until so many frames later. Its upper
            limit is the most from so many frames earlier on.

    An utterance without occupancies gets no limits.
    """
    all_frames = np.arange(int(first_frame[-1]))
    utterance_of_frame = np.repeat(np.arange(len(first_frame) - 1), np.diff(first_frame))

    # Each utterance is shifted below those before it, so that running extremes start afresh there.
    shifts = utterance_of_frame * (2 * NO_LIMIT)
    shifted = remaining - shifts[frames]
    lowest = NO_LIMIT - shifts
    highest = -shifts
    np.minimum.at(lowest, frames, shifted)
    np.maximum.at(highest, frames, shifted)

    lowest_so_far = np.minimum.accumulate(lowest)
    highest_from_here = np.maximum.accumulate(highest[::-1])[::-1]
    later = np.minimum(all_frames + margin, first_frame[utterance_of_frame + 1] - 1)
    earlier = np.maximum(all_frames - margin, first_frame[utterance_of_frame])
    lower_limits = lowest_so_far[later] + shifts
    upper_limits = highest_from_here[earlier] + shifts

    band = np.stack([lower_limits, upper_limits], axis=1).astype(np.int32)
    unaligned = band[:, 0] > band[:, 1]
    band[unaligned] = (0, NO_LIMIT)
    return band
