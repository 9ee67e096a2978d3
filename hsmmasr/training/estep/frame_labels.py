"""Hard alignments, for the models that learn from labelled frames."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ..data.shards import FeatureTransform
from .collectors import AlignedShard, ShardStatistics, SparseRows
from .corpus_pass import EStep, every_nth_utterance

# The label of a frame that was not aligned, or that is to be left out.
NO_LABEL = -1

# Returns a label for each node of a shard's trellis.
NodeLabeller = Callable[[AlignedShard], np.ndarray]


def _tied_states(aligned: AlignedShard) -> np.ndarray:
    return aligned.senones[:, 0]


def frame_labels(
    estep: EStep,
    model: AcousticModel,
    transform: FeatureTransform,
    *,
    include_held_out: bool,
    label_nodes: NodeLabeller = _tied_states,
    stride: int = 1,
) -> list[np.ndarray]:
    """Align the corpus, and give each frame the label of its likeliest node.

    By default, a node's label is its tied state in the first stream.

    Returns:
        An int32 array of shape (frames,) for each shard of the pass. It holds NO_LABEL in the
        utterances that no path fits, and in those that `stride` passes over.
    """
    shards = estep.data.training_shards(include_held_out=include_held_out)
    bounds = np.cumsum([0, *(shard.total_frames for shard in shards)])
    first_frames = {
        shard.folder: int(first) for shard, first in zip(shards, bounds[:-1], strict=True)
    }

    collect = partial(
        _collect_labels,
        label_nodes=label_nodes,
        first_frames=first_frames,
        total_frames=int(bounds[-1]),
    )
    statistics = estep(
        model,
        [collect],
        transform,
        include_held_out=include_held_out,
        select=partial(every_nth_utterance, stride=stride),
    )
    labels = statistics.sums["labels"].astype(np.int32) - 1
    return np.split(labels, bounds[1:-1])


def _collect_labels(
    aligned: AlignedShard,
    label_nodes: NodeLabeller,
    first_frames: Mapping[Path, int],
    total_frames: int,
) -> ShardStatistics:
    """Collect `labels`, which has each frame's label plus 1, so that a sum of 0 means no label."""
    occupancies = aligned.posteriors.occupancies
    node_labels = label_nodes(aligned)

    # The heaviest occupancy of a frame is written last, and so is the one that stays.
    by_weight = np.argsort(occupancies["weight"], kind="stable")
    labels = np.zeros(len(aligned.features))
    labels[occupancies["frame"][by_weight]] = node_labels[occupancies["node"][by_weight]] + 1

    rows = first_frames[aligned.shard.folder] + np.arange(len(labels))
    return {"labels": SparseRows(rows, labels, total_frames)}
