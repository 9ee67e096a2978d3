"""Exact likelihoods, posteriors and best paths of a semi-Markov chain, given its output scores.

The functions here allocate the arrays for the kernels in `recursions.py`. Each takes `scores`, the
log output density of N states at T frames, of shape (T, N), and `lengths`, which cut those frames
into consecutive sequences.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..distributions.duration_family import moments_of
from ..errors import HsmmasrError
from .recursions import LANES, ChainTrellis, ChainWeights, run_backward, run_forward, trace_back


@dataclass(frozen=True)
class SemiMarkovChain:
    """The hidden part of a model with N states, whose durations are at most D frames.

    Attributes:
        initial: The probability of starting in each state, (N,).
        transitions: The probability of going from state i to state j when a duration ends, (N, N).
        final: The weight of ending a sequence in each state, (N,).
        log_durations: log p_j(d) at [j, d − 1], (N, D).
    """

    initial: np.ndarray
    transitions: np.ndarray
    final: np.ndarray
    log_durations: np.ndarray


@dataclass(frozen=True)
class ChainPosteriors:
    """The result of the E-step. Expected counts are summed over the sequences.

    Attributes:
        log_likelihoods: The log likelihood of each sequence, (sequences,).
        occupancy: The posterior of each state at each frame, (T, N).
        initial: The expected number of sequences that start in each state, (N,).
        transitions: The expected number of transitions from state i to state j, (N, N).
        duration_moments: The expected moments of each state's durations, (N, MOMENTS).
    """

    log_likelihoods: np.ndarray
    occupancy: np.ndarray
    initial: np.ndarray
    transitions: np.ndarray
    duration_moments: np.ndarray


def log_likelihoods(chain: SemiMarkovChain, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return each sequence's log likelihood, summed over all paths. It is -inf if there is none."""
    _, trellis = _forward(chain, scores, lengths, viterbi=False)
    return trellis.totals


def forward_backward(
    chain: SemiMarkovChain, scores: np.ndarray, lengths: np.ndarray
) -> ChainPosteriors:
    """Return the posteriors of the states, and the expected counts that EM needs."""
    weights, trellis = _forward(chain, scores, lengths, viterbi=False)

    occupancy = np.zeros(scores.shape)
    entry_posteriors = np.zeros(scores.shape)
    transition_counts = np.zeros(chain.transitions.shape)
    duration_counts = np.zeros(weights.log_durations.shape)
    run_backward(weights, trellis, occupancy, entry_posteriors, transition_counts, duration_counts)

    durations = np.arange(1.0, weights.log_durations.shape[1] + 1)
    return ChainPosteriors(
        log_likelihoods=trellis.totals,
        occupancy=occupancy,
        initial=entry_posteriors[trellis.first_frame[:-1]].sum(axis=0),
        transitions=transition_counts,
        duration_moments=duration_counts @ moments_of(durations),
    )


def best_states(chain: SemiMarkovChain, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return each frame's state on the Viterbi path, of shape (T,).

    Raises:
        HsmmasrError: A sequence has no path.
    """
    weights, trellis = _forward(chain, scores, lengths, viterbi=True)
    impossible = ~np.isfinite(trellis.totals)
    if impossible.any():
        raise HsmmasrError(f"sequence {impossible.argmax()} is impossible under the model")

    path = np.empty(len(scores), np.int32)
    trace_back(weights, trellis, path)
    return path


def _forward(
    chain: SemiMarkovChain, scores: np.ndarray, lengths: np.ndarray, *, viterbi: bool
) -> tuple[ChainWeights, ChainTrellis]:
    """Run the forward pass, and return the chain in the kernels' form with the filled trellis."""
    longest_sequence = lengths.max()
    incoming = np.ascontiguousarray(chain.transitions.T)
    with np.errstate(divide="ignore"):
        weights = ChainWeights(
            log_initial=np.log(chain.initial),
            log_final=np.log(chain.final),
            incoming=incoming,
            log_incoming=np.log(incoming),
            log_durations=chain.log_durations[:, :longest_sequence].copy(),
        )

    trellis = ChainTrellis(
        scores=np.array(scores, np.float64, order="C"),
        first_frame=np.append(0, np.cumsum(lengths)),
        entries=np.empty(scores.shape),
        exits=np.empty(scores.shape),
        totals=np.empty(len(lengths)),
        open_segments=np.empty((len(incoming), longest_sequence)),
        scratch=np.empty((2, max(weights.log_durations.shape) + LANES)),
    )
    run_forward(weights, trellis, viterbi=viterbi)
    return weights, trellis
