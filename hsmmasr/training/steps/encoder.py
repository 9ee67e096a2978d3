"""The step that moves a system onto a pretrained encoder's features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...features.encoders.readout import Readout
from ...lexicon.phones import FIRST_SPEECH
from ...runtime.parallel import Workers, ordered_map
from ..data.shards import FeatureTransform, Shard
from ..encoder.discriminant import ClassSums, FrameClasses, estimate_lda, gather_class_sums
from ..encoder.layers import choose_layers
from ..encoder.outputs import EncoderCache, readout_array_name, utterances_in
from ..estep.frame_labels import NO_LABEL, frame_labels
from ..flat_start import flat_encoder_streams
from ..run import AcousticSystem, TrainingRun
from .trees import grow_trees

# LDA sees only one in so many pairs of frames of a pause. Pauses can be half of a corpus, and would
# otherwise take the best directions for themselves.
_PAUSE_STRIDE = 6


def fit_readout(run: TrainingRun, system: AcousticSystem, *, last_round: bool) -> AcousticSystem:
    """Estimate a projection of the encoder's layers, and trees for the features that it gives.

    Both come from the system's present alignments. The projection is LDA, with the tied states as
    its classes.
    """
    cache = run.encoder_cache
    assert cache is not None
    settings = run.settings
    jobs = run.estep.jobs
    tree = system.model.streams[0].tree
    shards = run.data.training_shards(include_held_out=False)
    tied_states = _label_frames(run, system)

    # Choose the layers, unless the settings or an earlier round have, and encode the corpus.
    layers = system.readout.layers if system.readout else cache.layers
    if not layers:
        phone_states = _frame_classes(shards, tied_states, tree.roots_of_leaves)
        layers = choose_layers(cache, shards, phone_states, system.model.states, jobs)
    cache.encode(utterances_in(run.data.shards), layers, "Encoding", jobs)
    cache = cache.without_weights()

    # Estimate the projection. The last one has further columns, which only the network reads.
    classes = _frame_classes(shards, tied_states, np.arange(tree.leaf_count))
    sums = _sum_over_shards(cache, shards, layers, classes, tree.leaf_count, jobs)
    columns = settings.encoder.dimension
    if last_round and settings.neural.epochs:
        columns = max(columns, settings.encoder.network_dimension)
    matrix, offset = estimate_lda(sums, columns)
    readout = Readout(layers=layers, matrix=matrix, offset=offset)

    # Save the new features with every shard, and grow trees for them.
    list(ordered_map(partial(cache.save_features, readout=readout), run.data.shards, jobs))
    source = readout_array_name(readout)
    system = grow_trees(
        run,
        system,
        all_structures=last_round and not settings.transform.speakers,
        new_features=FeatureTransform(source=source),
        new_streams=flat_encoder_streams(run.data, settings, source, readout.columns),
    )
    return replace(system, readout=readout)


def _label_frames(run: TrainingRun, system: AcousticSystem) -> list[np.ndarray]:
    """Return each training shard's tied states by frame, with most of the pauses left out."""
    phone_of_state = system.model.streams[0].tree.phones_of_leaves
    transform = run.feature_transform(system)
    shard_labels = frame_labels(run.estep, system.model, transform, include_held_out=False)

    for labels in shard_labels:
        is_pause = phone_of_state[labels] < FIRST_SPEECH
        pair_numbers = np.arange(len(labels)) // 2
        labels[is_pause & (pair_numbers % _PAUSE_STRIDE != 0)] = NO_LABEL
    return shard_labels


def _frame_classes(
    shards: Sequence[Shard], tied_states: Sequence[np.ndarray], class_of_state: np.ndarray
) -> FrameClasses:
    """Map each shard's tied states to classes, and split them by utterance."""
    lookup = np.append(class_of_state, NO_LABEL)  # As an index, NO_LABEL picks this last entry.
    return {
        shard.folder: shard.split(lookup[states])
        for shard, states in zip(shards, tied_states, strict=True)
    }


def _sum_over_shards(
    cache: EncoderCache,
    shards: Sequence[Shard],
    layers: Sequence[int],
    classes: FrameClasses,
    class_count: int,
    jobs: Workers,
) -> ClassSums:
    """Gather the statistics for LDA from the shards in parallel."""
    gather = partial(
        gather_class_sums, cache, layers=layers, classes=classes, class_count=class_count
    )
    sums = ClassSums.empty(class_count, len(layers) * cache.encoder.width)
    for shard_sums in ordered_map(gather, [utterances_in([shard]) for shard in shards], jobs):
        sums.add(shard_sums)
    return sums
