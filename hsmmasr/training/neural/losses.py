"""The gradients of the two losses by the network's outputs: cross-entropy, and lattice-free MMI.

MMI follows Povey et al., "Purely sequence-trained neural networks for ASR based on lattice-free
MMI". Its numerator holds the paths that keep near the labels, and its denominator all the paths
through a bigram of the tied states. Its gradient is the difference of their posteriors.

The network's outputs have a row t · SEQUENCES + s for step t of sequence s. The forward-backward
pass works on arrays of shape (steps, states, SEQUENCES), so that one SIMD vector holds a state's
value in all the sequences.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels import simd
from ...kernels.jit import kernel, subroutine
from ...kernels.memory import aligned_empty

# The number of sequences that are processed together, one in each lane of a vector.
SEQUENCES = 8

# Under MMI, cross-entropy keeps this share of the loss.
_CROSS_ENTROPY_SHARE = 0.2
# Any state may follow any other with this share of its prior, so that no label is out of reach.
_LEAK = 1e-3
# The floor on a log posterior, relative to the best. It keeps out denormal numbers, which are slow.
_LOWEST_LOG = -25.0
# Stands for a probability of zero, for the same reason.
_RULED_OUT = 1e-12
# The lanes of the softmax's vectors. The number of outputs is always a multiple of this.
_SOFTMAX_LANES = 16


class SparseTransitions(NamedTuple):
    """A sparse matrix of the transitions between tied states, by rows.

    Attributes:
        first: (states + 1,). Row j has the entries from first[j] to first[j + 1].
        offsets: (entries,), each entry's column times SEQUENCES, which is its place within a step.
        weights: (entries,), each entry's probability.
    """

    first: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray


class StateBigram(NamedTuple):
    """The denominator graph of MMI.

    Attributes:
        priors: (states,), each tied state's probability.
        incoming: The transitions, with a row for each target.
        outgoing: The same transitions, with a row for each source.
    """

    priors: np.ndarray
    incoming: SparseTransitions
    outgoing: SparseTransitions


def make_bigram(
    priors: np.ndarray, sources: np.ndarray, targets: np.ndarray, probabilities: np.ndarray
) -> StateBigram:
    """Build the bigram in which targets[k] follows sources[k] with probabilities[k]."""
    return StateBigram(
        priors=priors.astype(np.float32),
        incoming=_sparse_transitions(targets, sources, probabilities, len(priors)),
        outgoing=_sparse_transitions(sources, targets, probabilities, len(priors)),
    )


def _sparse_transitions(
    rows: np.ndarray, columns: np.ndarray, probabilities: np.ndarray, state_count: int
) -> SparseTransitions:
    by_row = np.argsort(rows, kind="stable")
    return SparseTransitions(
        first=np.searchsorted(rows[by_row], np.arange(state_count + 1)).astype(np.uint32),
        offsets=(SEQUENCES * columns[by_row]).astype(np.uint32),
        weights=probabilities[by_row].astype(np.float32),
    )


def replace_by_gradient(
    outputs: np.ndarray, nearby_labels: np.ndarray, bigram: StateBigram | None
) -> float:
    """Overwrite the network's outputs with the gradient of the summed loss by them.

    Args:
        outputs: (steps · SEQUENCES, states), the logits.
        nearby_labels: (steps · SEQUENCES, an odd number). Each row has its label in the middle,
            between those of the frames around it.
        bigram: The denominator graph for MMI, or None for cross-entropy alone.

    Returns:
        The labels' mean log posterior.
    """
    rows = np.arange(len(outputs))
    labels = nearby_labels[:, nearby_labels.shape[1] // 2]
    _softmax(outputs)
    objective = float(np.log(outputs[rows, labels]).mean())

    # The gradient of cross-entropy is the posteriors, less 1 at the label.
    if bigram is None:
        outputs[rows, labels] -= 1
    else:
        _blend_in_mmi_gradient(outputs, nearby_labels, bigram)
        outputs[rows, labels] -= _CROSS_ENTROPY_SHARE
    return objective


def _blend_in_mmi_gradient(
    posteriors: np.ndarray, nearby_labels: np.ndarray, bigram: StateBigram
) -> None:
    """Scale the posteriors to cross-entropy's share, and add MMI's gradient for the rest."""
    row_count, state_count = posteriors.shape
    shape = (row_count // SEQUENCES, state_count, SEQUENCES)
    likelihoods = aligned_empty(row_count, state_count).reshape(shape)
    occupancies = aligned_empty(row_count, state_count).reshape(shape)
    scratch = aligned_empty(2, state_count * SEQUENCES)

    # The numerator allows each step only the labels of the frames around it.
    rows = np.arange(row_count)[:, None]
    allowed = (rows // SEQUENCES, nearby_labels, rows % SEQUENCES)
    likelihoods[:] = _RULED_OUT
    likelihoods[allowed] = np.sqrt(posteriors[rows, nearby_labels] / bigram.priors[nearby_labels])
    _forward_backward(likelihoods, bigram, scratch, occupancies)
    numerator = occupancies[allowed]

    # The denominator allows every state.
    _scaled_likelihoods(posteriors, bigram.priors, likelihoods)
    _forward_backward(likelihoods, bigram, scratch, occupancies)

    _blend_in_denominator(occupancies, posteriors)
    posteriors[rows, nearby_labels] -= (1 - _CROSS_ENTROPY_SHARE) * numerator


@kernel
def _softmax(values: np.ndarray) -> None:
    """Replace each row x of `values`, (rows, a multiple of 16), by exp(x) / Σ exp(x)."""
    width = values.shape[1]
    for start in range(0, values.size, width):
        end = start + width

        # Find the row's largest value.
        peaks = simd.load(values, start, _SOFTMAX_LANES)
        for index in range(start, end, _SOFTMAX_LANES):
            peaks = simd.maximum(peaks, simd.load(values, index, _SOFTMAX_LANES))
        peak = simd.reduce_max(peaks)

        # Exponentiate relative to it, and sum.
        sums = simd.splat(np.float32(0), _SOFTMAX_LANES)
        for index in range(start, end, _SOFTMAX_LANES):
            powers = simd.exp(simd.load(values, index, _SOFTMAX_LANES) - peak, _LOWEST_LOG)
            simd.store(values, index, powers)
            sums = sums + powers

        # Normalise.
        scale = 1 / simd.reduce_sum(sums)
        for index in range(start, end, _SOFTMAX_LANES):
            simd.store(values, index, simd.load(values, index, _SOFTMAX_LANES) * scale)


@kernel
def _scaled_likelihoods(
    posteriors: np.ndarray, priors: np.ndarray, likelihoods: np.ndarray
) -> None:
    """Set likelihoods[t, j, s] = √(posteriors[t · SEQUENCES + s, j] / priors[j]).

    Neighbouring steps see much the same frames, and the root keeps them from counting as
    independent evidence.
    """
    states = len(priors)
    for t in range(len(likelihoods)):
        # Transpose the step's rows.
        step_rows = posteriors[t * SEQUENCES : (t + 1) * SEQUENCES]
        for j in range(states):
            for s in range(SEQUENCES):
                likelihoods[t, j, s] = step_rows[s, j]

        # Divide by the prior and take the root, in all the sequences at once.
        for j in range(states):
            index = (t * states + j) * SEQUENCES
            ratios = simd.load(likelihoods, index, SEQUENCES) * (1 / priors[j])
            simd.store(likelihoods, index, simd.sqrt(ratios))


@kernel
def _blend_in_denominator(denominator: np.ndarray, posteriors: np.ndarray) -> None:
    """Mix denominator[t, j, s] into posteriors[t · SEQUENCES + s, j], by the two losses' shares."""
    cross_entropy_share = np.float32(_CROSS_ENTROPY_SHARE)
    mmi_share = np.float32(1 - _CROSS_ENTROPY_SHARE)
    for t in range(len(denominator)):
        occupancies = denominator[t]
        for s in range(SEQUENCES):
            row = posteriors[t * SEQUENCES + s]
            for j in range(len(row)):
                row[j] = cross_entropy_share * row[j] + mmi_share * occupancies[j, s]


@kernel
def _forward_backward(
    likelihoods: np.ndarray, bigram: StateBigram, scratch: np.ndarray, occupancies: np.ndarray
) -> None:
    """Set occupancies[t, j, s] to the posterior of state j at step t of sequence s.

    A sequence starts by the priors, and state j follows state i with the weight
    a_ij = bigram(i, j) + leak · priors[j].

    Args:
        likelihoods: (steps, states, SEQUENCES), b_t(j).
        bigram: The transitions.
        scratch: (2, states · SEQUENCES).
        occupancies: (steps, states, SEQUENCES), the result.
    """
    _forward(likelihoods, bigram, occupancies)
    _backward(likelihoods, bigram, scratch, occupancies)


@subroutine
def _forward(likelihoods: np.ndarray, bigram: StateBigram, alphas: np.ndarray) -> None:
    """Compute α_t(j) = b_t(j) · Σ_i α_(t−1)(i) · a_ij, with each α_(t−1) scaled to sum to 1."""
    step_size = likelihoods.shape[1] * SEQUENCES
    zero = simd.splat(np.float32(0), SEQUENCES)
    scale = zero
    for start in range(0, likelihoods.size, step_size):
        # The scaled α sum to 1, so the leak into a state needs no sum over them.
        leak = np.float32(_LEAK if start > 0 else 1)
        total = zero
        for j in range(len(bigram.priors)):
            arriving = zero
            if start > 0:
                arriving = _row_product(bigram.incoming, j, alphas, start - step_size) * scale

            index = start + j * SEQUENCES
            alpha = (arriving + leak * bigram.priors[j]) * simd.load(likelihoods, index, SEQUENCES)
            simd.store(alphas, index, alpha)
            total = total + alpha
        scale = 1 / total


@subroutine
def _backward(
    likelihoods: np.ndarray, bigram: StateBigram, scratch: np.ndarray, occupancies: np.ndarray
) -> None:
    """Compute β_t(i) = Σ_j a_ij · b_(t+1)(j) · β_(t+1)(j), and turn each α into α · β, normalised.

    The rows of `scratch` hold b · β for even and for odd steps.
    """
    step_size = likelihoods.shape[1] * SEQUENCES
    zero = simd.splat(np.float32(0), SEQUENCES)
    scale = zero
    for t in range(len(likelihoods) - 1, -1, -1):
        is_last = t == len(likelihoods) - 1
        this_row = (t % 2) * step_size
        next_row = (1 - t % 2) * step_size

        # β is scaled by Σ_j priors[j] · b(j) · β(j) at the next step, so the leak is a constant.
        prior_total = zero
        occupancy_total = zero
        for i in range(len(bigram.priors)):
            if is_last:
                beta = zero + 1
            else:
                beta = _row_product(bigram.outgoing, i, scratch, next_row) * scale + _LEAK

            index = t * step_size + i * SEQUENCES
            occupancy = beta * simd.load(occupancies, index, SEQUENCES)
            entering = beta * simd.load(likelihoods, index, SEQUENCES)
            simd.store(occupancies, index, occupancy)
            simd.store(scratch, this_row + i * SEQUENCES, entering)
            prior_total = prior_total + entering * bigram.priors[i]
            occupancy_total = occupancy_total + occupancy
        scale = 1 / prior_total

        # Normalise the step's occupancies.
        normalizer = 1 / occupancy_total
        for index in range(t * step_size, (t + 1) * step_size, SEQUENCES):
            occupancy = simd.load(occupancies, index, SEQUENCES) * normalizer
            simd.store(occupancies, index, simd.maximum(occupancy, _RULED_OUT))


@subroutine
def _row_product(
    transitions: SparseTransitions, row: int, values: np.ndarray, start: int
) -> simd.Vector:
    """Multiply one row of the transitions with the step that begins at `start` in `values`."""
    total = simd.splat(np.float32(0), SEQUENCES)
    for k in range(transitions.first[row], transitions.first[row + 1]):
        state_values = simd.load(values, start + transitions.offsets[k], SEQUENCES)
        total = total + state_values * transitions.weights[k]
    return total
