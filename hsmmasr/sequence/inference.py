"""Exact posteriors and best paths for a table of scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..acoustic.durations import moments_of
from ..errors import HsmmasrError
from .recursions import LANES, Forward, Weights, run_backward, run_forward, trace_back


@dataclass(frozen=True)
class Chain:
    """initial and final: (N,); transitions: (N, N), taken when a state's duration ends; log_durations: (N, D)."""

    initial: np.ndarray
    transitions: np.ndarray
    final: np.ndarray
    log_durations: np.ndarray


@dataclass(frozen=True)
class Expected:
    """occupancy: (T, N). The others are summed over the sequences, except for one log likelihood each."""

    log_likelihoods: np.ndarray
    occupancy: np.ndarray
    initial: np.ndarray
    transitions: np.ndarray
    duration_moments: np.ndarray


def _forward(
    chain: Chain, scores: np.ndarray, lengths: np.ndarray, *, viterbi: bool
) -> tuple[Weights, Forward]:
    into, log_p = (
        np.ascontiguousarray(chain.transitions.T),
        chain.log_durations[:, : lengths.max()].copy(),
    )
    with np.errstate(divide="ignore"):
        weights = Weights(np.log(chain.initial), np.log(chain.final), into, np.log(into), log_p)
    found = Forward(
        np.array(scores, np.float64, order="C"),
        np.append(0, np.cumsum(lengths)),
        np.empty(scores.shape),
        np.empty(scores.shape),
        np.empty(len(lengths)),
        np.empty((len(into), lengths.max())),
        np.empty((2, max(log_p.shape) + LANES)),
    )
    run_forward(weights, found, viterbi)
    return weights, found


def log_likelihoods(chain: Chain, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return _forward(chain, scores, lengths, viterbi=False)[1].totals


def expectations(chain: Chain, scores: np.ndarray, lengths: np.ndarray) -> Expected:
    weights, found = _forward(chain, scores, lengths, viterbi=False)
    occupancy, entered = np.zeros(scores.shape), np.zeros(scores.shape)
    moves, segments = np.zeros(chain.transitions.shape), np.zeros(weights.log_p.shape)
    run_backward(weights, found, occupancy, entered, moves, segments)
    moments = segments @ moments_of(np.arange(1.0, weights.log_p.shape[1] + 1))
    return Expected(
        found.totals, occupancy, entered[found.first_frame[:-1]].sum(axis=0), moves, moments
    )


def best_states(chain: Chain, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    weights, found = _forward(chain, scores, lengths, viterbi=True)
    if (impossible := ~np.isfinite(found.totals)).any():
        raise HsmmasrError(f"sequence {impossible.argmax()} is impossible under the model")
    path = np.empty(len(scores), np.int32)
    trace_back(weights, found, path)
    return path
