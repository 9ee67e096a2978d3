"""The step that moves a system onto an encoder's features."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...features.encoders.readout import Readout
from ...lexicon.phones import FIRST_SPEECH
from ...runtime.parallel import ordered_map
from ..data.feature_transform import FeatureTransform
from ..encoder.discriminant import ClassSums, Labels, class_sums, discriminants
from ..encoder.layers import choose_layers
from ..encoder.outputs import features_name, places_of
from ..estep.frame_labels import frame_labels
from ..flat_start import flat_encoder_streams
from ..run import Run, System
from .trees import cluster

# Pauses can be half of a corpus, and would take the best directions for themselves.
_PAUSE_EVERY = 6


def fit_readout(run: Run, system: System, *, last: bool) -> System:
    """A projection of the encoder's layers and trees for its features, both from the present model's alignments."""
    outputs, settings, shards, jobs = (
        run.encoder,
        run.settings.encoder,
        run.data.shards,
        run.expectation.jobs,
    )
    assert outputs is not None
    tree, fitted = system.model.streams[0].tree, [shard for shard in shards if not shard.held_out]
    states = frame_labels(run.expectation, system.model, run.transform(system), held_out=False)
    for each in states:
        each[
            (tree.phones_of_leaves[each] < FIRST_SPEECH)
            & (np.arange(len(each)) // 2 % _PAUSE_EVERY > 0)
        ] = -1

    def by_utterance(classes: np.ndarray) -> Labels:
        return {
            shard.folder: shard.split(np.append(classes, -1)[each])
            for shard, each in zip(fitted, states, strict=True)
        }

    layers = system.readout.layers if system.readout else settings.layer_numbers
    layers = layers or choose_layers(
        outputs, fitted, by_utterance(tree.roots_of_leaves), system.model.states, jobs
    )
    outputs.compute(places_of(shards), layers, "Encoding", jobs)

    outputs = outputs.without_weights()
    sums = ClassSums.empty(tree.leaf_count, len(layers) * outputs.encoder.width)
    gather = partial(
        class_sums,
        outputs,
        layers=layers,
        labels=by_utterance(np.arange(tree.leaf_count)),
        classes=tree.leaf_count,
    )
    for part in ordered_map(gather, [places_of([shard]) for shard in fitted], jobs):
        sums.add(part)
    wide = last and run.settings.neural.epochs
    readout = Readout(
        layers,
        *discriminants(sums, max(settings.dimension, settings.network_dimension if wide else 0)),
    )
    for _ in ordered_map(partial(outputs.write_features, readout=readout), shards, jobs):
        pass

    target = FeatureTransform(source=features_name(readout))
    streams = flat_encoder_streams(run.data, run.settings, target.source, readout.columns)
    system = cluster(
        run,
        system,
        last=last and not run.settings.transform.speakers,
        target=target,
        streams=streams,
    )
    return replace(system, readout=readout)
