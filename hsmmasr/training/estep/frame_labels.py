"""Hard alignments, for what learns from labelled frames."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ..data.feature_transform import FeatureTransform
from .collectors import Aligned, Rows, Sums
from .expectation import Expectation, every_nth


def tied_states(aligned: Aligned) -> np.ndarray:
    return aligned.senones[:, 0]


def frame_labels(
    expectation: Expectation, model: AcousticModel, transform: FeatureTransform, *, held_out: bool,
    label: Callable[[Aligned], np.ndarray] = tied_states, stride: int = 1,
) -> list[np.ndarray]:  # fmt: skip
    """For each shard of the pass: the `label` of each frame's likeliest node, or −1 where it has none."""
    shards = [shard for shard in expectation.data.shards if held_out or not shard.held_out]
    ends = np.cumsum([0, *(sum(shard.frames) for shard in shards)])
    firsts = {shard.folder: int(first) for shard, first in zip(shards, ends, strict=False)}
    collect = partial(_frame_labels, label=label, first_frames=firsts, total=int(ends[-1]))
    sums = expectation(
        model, [collect], transform, held_out=held_out, choose=partial(every_nth, stride=stride)
    ).sums
    labels = sums["labels"].astype(np.int32) - 1
    return np.split(labels, ends[1:-1])


def _frame_labels(
    aligned: Aligned,
    label: Callable[[Aligned], np.ndarray],
    first_frames: Mapping[Path, int],
    total: int,
) -> Sums:
    """A collector of `labels`: one more than each frame's, or 0."""
    records = aligned.posteriors.occupancies
    order = np.argsort(records["weight"], kind="stable")
    labels = np.zeros(len(aligned.features))
    labels[records["frame"][order]] = label(aligned)[records["node"][order]] + 1
    return {
        "labels": Rows(first_frames[aligned.shard.folder] + np.arange(len(labels)), labels, total)
    }
