"""The forward, backward and Viterbi kernels of a small semi-Markov chain, without pruning.

There are T frames and N states, and a *segment*, one stay in a state, lasts up to D frames. With
transition probabilities a, duration probabilities p and output densities b, the forward pass is

    exit_t(j)      = Σ_d entry_(t−d+1)(j) · p_j(d) · Π_(s = t−d+1 .. t) b_j(o_s)
    entry_(t+1)(j) = Σ_i exit_t(i) · a_ij

Both are kept as logarithms in float64. An outlier can put the right path thousands of nats behind
for a while, which rescaled probabilities could not hold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine

# The float64 values in a vector.
LANES = 8
# The logarithm of a term that float64 would lose in a sum with 1.
_NEGLIGIBLE = -37.0
# An exponential of less than this is taken as 0, since it is near the end of float64's range.
_UNDERFLOW = -700
# If a sum of probabilities is above this, the terms that underflowed in it were negligible.
_SAFE_SUM = 1e-250
# The backward pass does not follow a posterior that is no larger than this.
_POSTERIOR_FLOOR = 1e-14
# `_exp` sums a series at x / 2**_SQUARINGS, and then squares it so many times.
_SQUARINGS = 7
_EXP_SCALE = 1 / 2**_SQUARINGS


class ChainWeights(NamedTuple):
    """A chain's probabilities, in the form that the kernels read.

    Attributes:
        log_initial: The log probability of starting in each state, (N,).
        log_final: The log weight of ending in each state, (N,).
        incoming: a_ij at [j, i], so that a row holds the transitions into one state, (N, N).
        log_incoming: Its logarithm.
        log_durations: log p_j(d) at [j, d − 1], (N, D).
    """

    log_initial: np.ndarray
    log_final: np.ndarray
    incoming: np.ndarray
    log_incoming: np.ndarray
    log_durations: np.ndarray


class ChainTrellis(NamedTuple):
    """The inputs, results and work space of a forward pass over several sequences.

    Attributes:
        scores: log b_j(o_t), (T, N). The forward pass shifts each row in place.
        first_frame: Where each sequence starts, and the last one ends, (sequences + 1,).
        entries: log entry_t(j) under the shifted scores, (T, N).
        exits: log exit_t(j) under the shifted scores, (T, N).
        totals: The log likelihood of each sequence, (sequences,).
        open_segments: The score so far of each segment that is under way in each state, with the
            newest first, (N, longest sequence).
        scratch: Work space of shape (2, max(N, D) + LANES).
    """

    scores: np.ndarray
    first_frame: np.ndarray
    entries: np.ndarray
    exits: np.ndarray
    totals: np.ndarray
    open_segments: np.ndarray
    scratch: np.ndarray


@kernel
def run_forward(weights: ChainWeights, trellis: ChainTrellis, viterbi: bool) -> None:
    """Fill the trellis's entries, exits and totals. For `viterbi`, maxima replace the sums."""
    states, longest = weights.log_durations.shape
    scores = trellis.scores
    entries = trellis.entries
    exits = trellis.exits
    terms = trellis.scratch[0]

    for sequence in range(len(trellis.totals)):
        first = trellis.first_frame[sequence]
        end = trellis.first_frame[sequence + 1]
        total_shift = 0.0

        for t in range(first, end):
            # Enter the states, at the start or by a transition.
            if t == first:
                for j in range(states):
                    entries[t, j] = weights.log_initial[j]
            else:
                _enter_states(weights, exits[t - 1], entries[t], terms, viterbi)

            # Shift the frame's scores to keep the leading paths near 0, where float64 is finest.
            shift = -np.inf
            for j in range(states):
                under_way = exits[t - 1, j] if t > first and longest > 1 else -np.inf
                shift = max(shift, max(entries[t, j], under_way) + scores[t, j])
            shift = shift if shift > -np.inf else 0.0
            total_shift += shift

            # Take in the frame, and leave the states.
            for j in range(states):
                scores[t, j] -= shift
                log_durations = weights.log_durations[j]
                if longest == 1:
                    exits[t, j] = entries[t, j] + scores[t, j] + log_durations[0]
                else:
                    # The window moves back by one at each frame, so no segment has to be moved.
                    newest = end - 1 - t
                    segments = trellis.open_segments[j, newest : min(newest + longest, end - first)]
                    segments[0] = entries[t, j]
                    exits[t, j] = _leave_state(
                        segments, scores[t, j], log_durations, terms, viterbi
                    )

        # End the sequence.
        _final_terms(weights, exits[end - 1], terms)
        trellis.totals[sequence] = total_shift + _log_sum(terms, states, viterbi)


@subroutine
def _enter_states(
    weights: ChainWeights, exits: np.ndarray, entries: np.ndarray, terms: np.ndarray, viterbi: bool
) -> None:
    """Set entries[j] = log Σ_i exp(exits[i]) · a_ij, from the exits of the frame before."""
    states = len(exits)
    peak = _largest(exits, states)
    for j in range(states):
        entries[j] = 0.0

    # Sum probabilities relative to the best exit, so that one exponential serves all the targets.
    if not viterbi and peak > -np.inf:
        for i in range(states):
            relative = exits[i] - peak
            terms[i] = np.exp(relative) if relative > _UNDERFLOW else 0.0
        for j in range(states):
            total = 0.0
            for i in range(states):
                total += terms[i] * weights.incoming[j, i]
            entries[j] = total

    # A target that only states far behind lead to is done in logarithms, as is all of Viterbi.
    for j in range(states):
        if entries[j] > _SAFE_SUM:
            entries[j] = peak + np.log(entries[j])
        else:
            _transition_terms(weights, exits, j, terms)
            entries[j] = _log_sum(terms, states, viterbi)


@subroutine
def _leave_state(
    segments: np.ndarray, score: float, log_durations: np.ndarray, terms: np.ndarray, viterbi: bool
) -> float:
    """Add a frame's score to a state's open segments, and return the log sum over ending them."""
    for d in range(len(segments)):
        segments[d] += score
        terms[d] = segments[d] + log_durations[d]
    return _log_sum(terms, len(segments), viterbi)


@kernel
def run_backward(
    weights: ChainWeights,
    trellis: ChainTrellis,
    occupancy: np.ndarray,
    entry_posteriors: np.ndarray,
    transition_counts: np.ndarray,
    duration_counts: np.ndarray,
) -> None:
    """Compute posteriors by handing that of each forward sum back to its terms, in proportion.

    The last four arrays start as zeros. An impossible sequence adds nothing to them.

    Args:
        weights: The chain.
        trellis: The result of `run_forward`, with sums.
        occupancy: Receives the posterior of being in each state at each frame, (T, N).
        entry_posteriors: Receives the posterior of entering each state at each frame, (T, N).
        transition_counts: Receives the expected number of transitions from i to j, (N, N).
        duration_counts: Receives the expected number of segments of each duration, (N, D).
    """
    states, longest = duration_counts.shape
    terms = trellis.scratch[0]
    exit_posteriors = trellis.scratch[1]  # These belong to the frame in hand.

    for sequence in range(len(trellis.totals)):
        if trellis.totals[sequence] == -np.inf:
            continue
        first = trellis.first_frame[sequence]
        end = trellis.first_frame[sequence + 1]

        # The whole probability goes to the exits at the last frame.
        _final_terms(weights, trellis.exits[end - 1], exit_posteriors)
        _apportion(1.0, exit_posteriors, states)

        for t in range(end - 1, first - 1, -1):
            for j in range(states):
                posterior = exit_posteriors[j]
                exit_posteriors[j] = 0.0
                if posterior <= _POSTERIOR_FLOOR:
                    continue

                # Divide the exit's posterior among the segments that end here.
                if longest > 1:
                    count = _segment_terms(weights, trellis, first, t, j, terms)
                    _apportion(posterior, terms, count)
                else:
                    count = 1
                    terms[0] = posterior

                # Frame t − d is covered by the segment that starts there and by all longer ones.
                covering = 0.0
                for d in range(count - 1, -1, -1):
                    covering += terms[d]
                    if covering > 0:
                        occupancy[t - d, j] += covering
                        entry_posteriors[t - d, j] += terms[d]
                        duration_counts[j, d] += terms[d]

            # This frame's entries are now complete. Divide them among the exits of the one before.
            for j in range(states):
                if t > first and entry_posteriors[t, j] > _POSTERIOR_FLOOR:
                    _transition_terms(weights, trellis.exits[t - 1], j, terms)
                    _apportion(entry_posteriors[t, j], terms, states)
                    for i in range(states):
                        transition_counts[i, j] += terms[i]
                        exit_posteriors[i] += terms[i]


@kernel
def trace_back(weights: ChainWeights, trellis: ChainTrellis, path: np.ndarray) -> None:
    """Write each frame's state on the best path to `path`, of shape (T,).

    The trellis comes from a Viterbi pass in which every sequence was possible. It has no back
    pointers, so the terms of each maximum on the path are computed again.
    """
    states = len(weights.log_final)
    terms = trellis.scratch[0]

    for sequence in range(len(trellis.totals)):
        first = trellis.first_frame[sequence]
        t = trellis.first_frame[sequence + 1] - 1
        _final_terms(weights, trellis.exits[t], terms)

        while t >= first:
            # Choose the state that is left at frame t, and then how long it lasted.
            state = _argmax(terms, states)
            count = _segment_terms(weights, trellis, first, t, state, terms)
            duration = 1 + _argmax(terms, count)

            for _ in range(duration):
                path[t] = state
                t -= 1
            if t >= first:
                _transition_terms(weights, trellis.exits[t], state, terms)


@subroutine
def _final_terms(weights: ChainWeights, exits: np.ndarray, terms: np.ndarray) -> None:
    """Set terms[j] to the log weight of ending in state j, from the exits of the last frame."""
    for j in range(len(exits)):
        terms[j] = exits[j] + weights.log_final[j]


@subroutine
def _transition_terms(
    weights: ChainWeights, exits: np.ndarray, target: int, terms: np.ndarray
) -> None:
    """Set terms[i] to the log weight of entering `target` from state i, given a frame's exits."""
    for i in range(len(exits)):
        terms[i] = exits[i] + weights.log_incoming[target, i]


@subroutine
def _segment_terms(
    weights: ChainWeights, trellis: ChainTrellis, first: int, t: int, state: int, terms: np.ndarray
) -> int:
    """Set terms[d − 1] to the log weight of leaving `state` at frame t after d frames in it.

    Returns the number of durations that fit into the sequence, which starts at frame `first`.
    """
    count = min(weights.log_durations.shape[1], t - first + 1)
    output_score = 0.0
    for d in range(count):
        output_score += trellis.scores[t - d, state]
        terms[d] = trellis.entries[t - d, state] + output_score + weights.log_durations[state, d]
    return count


@subroutine
def _log_sum(terms: np.ndarray, count: int, viterbi: bool) -> float:
    """Return log Σ exp of the first `count` terms, or their maximum. They may be overwritten."""
    peak = _largest(terms, count)
    if viterbi or peak == -np.inf:
        return peak
    return peak + np.log(_exponentiate(terms, count, peak))


@subroutine
def _apportion(posterior: float, terms: np.ndarray, count: int) -> None:
    """Turn the first `count` terms from log weights into their shares of `posterior`."""
    factor = posterior / _exponentiate(terms, count, _largest(terms, count))
    for k in range(count):
        terms[k] *= factor


@subroutine
def _largest(values: np.ndarray, count: int) -> float:
    """Return the largest of the first `count` values."""
    vector_end = count & -LANES  # This rounds down to whole vectors.
    peaks = simd.splat(-np.inf, LANES)
    for k in range(0, vector_end, LANES):
        peaks = simd.maximum(peaks, simd.load(values, k, LANES))

    peak = simd.reduce_max(peaks) if vector_end else -np.inf
    for k in range(vector_end, count):
        peak = max(peak, values[k])
    return peak


@subroutine
def _argmax(values: np.ndarray, count: int) -> int:
    """Return the index of the largest of the first `count` values, the earliest in a tie."""
    best = 0
    for k in range(1, count):
        if values[k] > values[best]:
            best = k
    return best


@subroutine
def _exponentiate(values: np.ndarray, count: int, peak: float) -> float:
    """Replace the first `count` values by exp(value − peak), and return their sum.

    The array must have room for padding up to a whole number of vectors.
    """
    padded_count = (count + LANES - 1) & -LANES
    for k in range(count, padded_count):
        values[k] = -np.inf

    sums = simd.splat(0.0, LANES)
    for k in range(0, count, LANES):
        relative = simd.load(values, k, LANES) - peak
        matters = relative > _NEGLIGIBLE
        powers = simd.splat(0.0, LANES)
        if simd.mask_bits(matters):
            powers = simd.where(matters, _exp(relative), 0.0)
        simd.store(values, k, powers)
        sums = sums + powers
    return simd.reduce_sum(sums)


@subroutine
def _exp(x: simd.Vector) -> simd.Vector:
    """Return exp(x) for x from _NEGLIGIBLE to 0, as a Taylor series of exp(x / 128) to the 128th.

    It is within 2e-9 of the true value, and far closer near 0. `simd.exp` is coarser.
    """
    r = simd.maximum(x, _NEGLIGIBLE) * _EXP_SCALE
    tail = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    power = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * tail))))
    for _ in range(_SQUARINGS):
        power = power * power
    return power
