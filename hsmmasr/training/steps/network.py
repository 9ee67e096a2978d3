"""The step that trains the neural network for one epoch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...acoustic.network import network_inputs
from ...runtime.parallel import local_threads
from ...runtime.progress import log
from ..neural.epochs import NetworkState, initial_state, train_epoch
from ..neural.examples import NetworkExamples, aligned_examples
from ..run import AcousticSystem, TrainingRun

# The inputs' means and deviations are estimated from one frame in so many.
_NORMALIZATION_STRIDE = 50


@dataclass(frozen=True)
class NetworkEpochStep:
    """Trains the network for one epoch, on the alignments of a system, each time it is called.

    The first call aligns the corpus, so a stage that is read from its checkpoint aligns nothing.
    """

    run: TrainingRun
    system: AcousticSystem
    include_held_out: bool

    def __call__(self, state: NetworkState | None) -> NetworkState:
        """Train `state` in place and return it. For None, start a new network."""
        settings = self.run.settings
        if state is None:
            state = self._new_network()

        threads = local_threads(self.run.estep.jobs)
        train_epoch(state, self._examples, settings.neural, threads, settings.training.seed)
        log.debug(
            "epoch %d, neural network: log posterior %.4f a frame",
            len(state.objectives),
            state.objectives[-1],
        )
        return state

    @cached_property
    def _examples(self) -> NetworkExamples:
        return aligned_examples(
            self.run.estep,
            self.system.model,
            self.run.feature_transform(self.system),
            include_held_out=self.include_held_out,
        )

    def _new_network(self) -> NetworkState:
        """Return a random network with an output for each tied state of the spectrum."""
        settings = self.run.settings
        spectrum = self.system.model.streams[0]
        transform = self.run.feature_transform(self.system)

        sample = []
        for shard in self.run.data.training_shards(include_held_out=self.include_held_out):
            frames = transform(shard)[::_NORMALIZATION_STRIDE]
            columns = frames.shape[1] if settings.neural.inputs == "all" else spectrum.dimension
            sample.append(network_inputs(frames, columns))

        states = spectrum.tree.leaf_count
        return initial_state(np.vstack(sample), states, settings.neural, settings.training.seed)
