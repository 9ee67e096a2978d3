"""Hard alignments, for what learns from labelled frames."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ..data.feature_transform import FeatureTransform
from .collectors import Aligned, Rows, Sums
from .expectation import Expectation, every_nth


def frame_labels(
    expectation: Expectation, model: AcousticModel, transform: FeatureTransform, *, held_out: bool
) -> list[np.ndarray]:
    """For each shard of the pass: each frame's likeliest tied state, or −1 where no path fits."""
    shards = [shard for shard in expectation.data.shards if held_out or not shard.held_out]
    ends = np.cumsum([0, *(sum(shard.frames) for shard in shards)])
    firsts = {shard.folder: int(first) for shard, first in zip(shards, ends, strict=False)}
    collect = partial(_frame_labels, first_frames=firsts, total=int(ends[-1]))
    sums = expectation(model, [collect], transform, held_out=held_out, choose=partial(every_nth, stride=1)).sums
    labels = sums["labels"].astype(np.int32) - 1
    return np.split(labels, ends[1:-1])


def _frame_labels(aligned: Aligned, first_frames: Mapping[Path, int], total: int) -> Sums:
    """A collector of `labels`: one more than each frame's likeliest tied state, or 0 where no path fits."""
    records = aligned.posteriors.occupancies
    records = records[np.argsort(records["weight"], kind="stable")]
    labels = np.zeros(len(aligned.features))
    labels[records["frame"]] = aligned.senones[records["node"], 0] + 1
    return {"labels": Rows(first_frames[aligned.shard.folder] + np.arange(len(labels)), labels, total)}
