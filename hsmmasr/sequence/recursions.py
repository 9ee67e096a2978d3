"""Kernels over every state and duration of a small chain, in float64 logarithms and without pruning.

An outlier can put the right path thousands of nats behind for a while, which rescaled probabilities cannot hold.
For T frames, N states and durations up to D, with b the output density:

    exits[t, j]       = log Σ_d entry_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(s)
    entries[t + 1, j] = log Σ_i exit_t(i) · a_ij
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine

LANES = 8
_NEGLIGIBLE = -37.0  # the log of a term that float64 would lose in a sum with 1
_SAFE_SUM = 1e-250  # above this, terms that underflowed were negligible
_POSTERIOR_FLOOR = 1e-14


class Weights(NamedTuple):
    """log_initial, log_final: (N,). into[j, i] = a_ij, and `log_into` its log. log_p[j, d − 1] = log p_j(d)."""

    log_initial: np.ndarray
    log_final: np.ndarray
    into: np.ndarray
    log_into: np.ndarray
    log_p: np.ndarray


class Forward(NamedTuple):
    """scores, entries, exits: (T, N). first_frame: (sequences + 1,). totals: (sequences,)."""

    scores: np.ndarray
    first_frame: np.ndarray
    entries: np.ndarray
    exits: np.ndarray
    totals: np.ndarray
    terms: np.ndarray  # (N, longest sequence): of each segment under way, the newest first
    scratch: np.ndarray  # (2, max(N, D))


@kernel
def run_forward(weights: Weights, found: Forward, viterbi: bool) -> None:
    """Fill entries, exits and totals; for `viterbi`, with maxima in place of sums.

    Each row of `scores` is shifted in place to keep the leading paths near zero, where float64 is finest.
    """
    states, longest = weights.log_p.shape
    values, scores, entries, exits = found.scratch[0], found.scores, found.entries, found.exits
    for sequence in range(len(found.totals)):
        first, end = found.first_frame[sequence], found.first_frame[sequence + 1]
        total = 0.0
        for t in range(first, end):
            if t == first:
                for j in range(states):
                    entries[t, j] = weights.log_initial[j]
            else:
                _enter(weights, exits[t - 1], entries[t], values, viterbi)
            shift = -np.inf
            for j in range(states):
                under_way = exits[t - 1, j] if t > first and longest > 1 else -np.inf
                shift = max(shift, max(entries[t, j], under_way) + scores[t, j])
            shift = shift if shift > -np.inf else 0.0
            total += shift
            for j in range(states):
                scores[t, j] -= shift
                if longest == 1:
                    exits[t, j] = entries[t, j] + scores[t, j] + weights.log_p[j, 0]
                else:
                    terms = found.terms[j, end - 1 - t : min(end - 1 - t + longest, end - first)]
                    terms[0] = entries[t, j]
                    exits[t, j] = _leave(terms, scores[t, j], weights.log_p[j], values, viterbi)
        for j in range(states):
            values[j] = exits[end - 1, j] + weights.log_final[j]
        found.totals[sequence] = total + _log_sum(values, states, viterbi)


@subroutine
def _enter(
    weights: Weights, exits: np.ndarray, entries: np.ndarray, values: np.ndarray, viterbi: bool
) -> None:
    """One exponential a state serves all the targets, except those that only states far behind lead to."""
    states, peak = len(exits), _largest(exits, len(exits))
    for j in range(states):
        entries[j] = 0.0
    if not viterbi and peak > -np.inf:
        for i in range(states):
            values[i] = np.exp(exits[i] - peak) if exits[i] - peak > -700 else 0.0
        for j in range(states):
            total = 0.0
            for i in range(states):
                total += values[i] * weights.into[j, i]
            entries[j] = total
    for j in range(states):
        if entries[j] > _SAFE_SUM:
            entries[j] = peak + np.log(entries[j])
        else:
            _arrivals(weights, exits, j, values)
            entries[j] = _log_sum(values, states, viterbi)


@subroutine
def _arrivals(weights: Weights, exits: np.ndarray, target: int, values: np.ndarray) -> None:
    for i in range(len(exits)):
        values[i] = exits[i] + weights.log_into[target, i]


@subroutine
def _leave(
    terms: np.ndarray, score: float, log_p: np.ndarray, values: np.ndarray, viterbi: bool
) -> float:
    """Take a frame into a state's segments, and sum over ending them."""
    for d in range(len(terms)):
        terms[d] += score
        values[d] = terms[d] + log_p[d]
    return _log_sum(values, len(terms), viterbi)


@subroutine
def _largest(values: np.ndarray, count: int) -> float:
    peaks, whole = simd.splat(-np.inf, LANES), count & -LANES
    for k in range(0, whole, LANES):
        peaks = simd.maximum(peaks, simd.load(values, k, LANES))
    peak = simd.largest(peaks) if whole else -np.inf
    for k in range(whole, count):
        peak = max(peak, values[k])
    return peak


@subroutine
def _exponentiate(values: np.ndarray, count: int, peak: float) -> float:
    """values = exp(values − peak). Returns their sum. `values` has room for whole vectors."""
    for k in range(count, (count + LANES - 1) & -LANES):
        values[k] = -np.inf
    sums = simd.splat(0.0, LANES)
    for k in range(0, count, LANES):
        relative, powers = simd.load(values, k, LANES) - peak, simd.splat(0.0, LANES)
        if simd.bits(relative > _NEGLIGIBLE):
            powers = simd.where(relative > _NEGLIGIBLE, _exp(relative), 0.0)
        simd.store(values, k, powers)
        sums = sums + powers
    return simd.total(sums)


@subroutine
def _exp(x: simd.Vector) -> simd.Vector:
    """exp(x) on [_NEGLIGIBLE, 0] as exp(x / 128) ** 128, within 2e-9 and far closer near 0. simd.exp is coarser."""
    r = simd.maximum(x, _NEGLIGIBLE) * (1 / 128)
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    power = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    for _ in range(7):
        power = power * power
    return power


@subroutine
def _log_sum(values: np.ndarray, count: int, viterbi: bool) -> float:
    peak = _largest(values, count)
    return peak if viterbi or peak == -np.inf else peak + np.log(_exponentiate(values, count, peak))


@subroutine
def _divide(posterior: float, values: np.ndarray, count: int) -> None:
    """Turn log weights into their shares of `posterior`."""
    factor = posterior / _exponentiate(values, count, _largest(values, count))
    for k in range(count):
        values[k] *= factor


@subroutine
def _segments(
    weights: Weights, found: Forward, first: int, t: int, state: int, values: np.ndarray
) -> int:
    """values[d − 1] = the term of exits[t, state] for d frames. Returns their number."""
    count, outputs = min(weights.log_p.shape[1], t - first + 1), 0.0
    for d in range(count):
        outputs += found.scores[t - d, state]
        values[d] = found.entries[t - d, state] + outputs + weights.log_p[state, d]
    return count


@kernel
def run_backward(
    weights: Weights,
    found: Forward,
    occupancy: np.ndarray,
    entered: np.ndarray,
    moves: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Hand each sum's posterior back to its terms, in proportion. Impossible sequences add nothing.

    Adds to occupancy and entered, (T, N), the posteriors of being in and of entering a state; to moves, (N, N), the
    expected transitions; and to lengths, (N, D), the expected segments of each duration.
    """
    states, values, leaving = len(moves), found.scratch[0], found.scratch[1]
    for sequence in range(len(found.totals)):
        if found.totals[sequence] == -np.inf:
            continue
        first, end = found.first_frame[sequence], found.first_frame[sequence + 1]
        for j in range(states):
            leaving[j] = found.exits[end - 1, j] + weights.log_final[j]
        _divide(1.0, leaving, states)
        for t in range(end - 1, first - 1, -1):
            for j in range(states):
                rest, leaving[j] = leaving[j], 0.0
                if rest <= _POSTERIOR_FLOOR:
                    continue
                count, values[0] = 1, rest
                if lengths.shape[1] > 1:
                    count = _segments(weights, found, first, t, j, values)
                    _divide(rest, values, count)
                covering = 0.0
                for d in range(count - 1, -1, -1):
                    covering += values[d]
                    if covering > 0:
                        occupancy[t - d, j] += covering
                        entered[t - d, j] += values[d]
                        lengths[j, d] += values[d]
            for j in range(states):
                if t > first and entered[t, j] > _POSTERIOR_FLOOR:
                    _arrivals(weights, found.exits[t - 1], j, values)
                    _divide(entered[t, j], values, states)
                    for i in range(states):
                        moves[i, j] += values[i]
                        leaving[i] += values[i]


@kernel
def trace_back(weights: Weights, found: Forward, path: np.ndarray) -> None:
    """path, (T,): the states behind the maxima of a Viterbi pass in which every sequence was possible."""
    states, values = len(weights.log_final), found.scratch[0]
    for sequence in range(len(found.totals)):
        first, t = found.first_frame[sequence], found.first_frame[sequence + 1] - 1
        for j in range(states):
            values[j] = found.exits[t, j] + weights.log_final[j]
        while t >= first:
            state = _best(values, states)
            for _ in range(1 + _best(values, _segments(weights, found, first, t, state, values))):
                path[t] = state
                t -= 1
            if t >= first:
                _arrivals(weights, found.exits[t], state, values)


@subroutine
def _best(values: np.ndarray, count: int) -> int:
    best = 0
    for k in range(1, count):
        if values[k] > values[best]:
            best = k
    return best
