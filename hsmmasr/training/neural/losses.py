"""Gradients of the two losses by the network's outputs: cross-entropy, and lattice-free MMI.

MMI (after Povey et al., "Purely sequence-trained neural networks for ASR based on lattice-free MMI") sets the paths
that keep near the labels against all paths through a bigram of the classes. Its gradient is the difference of their
posteriors. Row t · SEQUENCES + s of the outputs is step t of sequence s, so one vector holds a step of them all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels import simd
from ...kernels.jit import kernel, subroutine

SEQUENCES = 8
_CROSS_ENTROPY_SHARE = 0.2
# Any class may follow any other with this share of its prior, so that no label is out of reach.
_LEAK = 1e-3
# Floors keep out denormal numbers, which are slow.
_LOWEST_LOG, _RULED_OUT = -25.0, 1e-12


class Links(NamedTuple):
    """A sparse matrix. Row j has weights[k] in column others[k] / SEQUENCES, for k from first[j] to first[j + 1]."""

    first: np.ndarray
    others: np.ndarray
    weights: np.ndarray


class Bigram(NamedTuple):
    priors: np.ndarray
    incoming: Links
    outgoing: Links


def make_bigram(
    priors: np.ndarray, sources: np.ndarray, targets: np.ndarray, probabilities: np.ndarray
) -> Bigram:
    def links(rows: np.ndarray, columns: np.ndarray) -> Links:
        order = np.argsort(rows, kind="stable")
        first = np.searchsorted(rows[order], np.arange(len(priors) + 1))
        others = SEQUENCES * columns[order]
        return Links(
            first.astype(np.uint32),
            others.astype(np.uint32),
            probabilities[order].astype(np.float32),
        )

    return Bigram(priors.astype(np.float32), links(targets, sources), links(sources, targets))


def to_errors(outputs: np.ndarray, nearby: np.ndarray, bigram: Bigram | None) -> float:
    """Replace the outputs by the gradient of the summed loss. Returns the labels' mean log posterior.

    nearby: (rows, odd), each row's label in the middle of those of the frames around it. With a bigram, the loss is
    mostly MMI.
    """
    rows, labels = np.arange(len(outputs)), nearby[:, nearby.shape[1] // 2]
    _softmax(outputs)
    fit = float(np.log(outputs[rows, labels]).mean())
    if bigram is None:
        outputs[rows, labels] -= 1
        return fit
    shape = len(outputs) // SEQUENCES, outputs.shape[1], SEQUENCES
    likelihoods, posteriors = (simd.aligned_empty(*outputs.shape).reshape(shape) for _ in range(2))
    backward = simd.aligned_empty(2, outputs.shape[1] * SEQUENCES)
    allowed = rows[:, None] // SEQUENCES, nearby, rows[:, None] % SEQUENCES
    likelihoods[:] = _RULED_OUT
    likelihoods[allowed] = np.sqrt(outputs[rows[:, None], nearby] / bigram.priors[nearby])
    _forward_backward(likelihoods, bigram, backward, posteriors)
    numerator = posteriors[allowed]
    _spread(outputs, bigram.priors, likelihoods)
    _forward_backward(likelihoods, bigram, backward, posteriors)
    _blend(posteriors, outputs)
    outputs[rows[:, None], nearby] -= (1 - _CROSS_ENTROPY_SHARE) * numerator
    outputs[rows, labels] -= _CROSS_ENTROPY_SHARE
    return fit


@kernel
def _softmax(values: np.ndarray) -> None:
    """values[t] = exp(values[t]) / Σ exp(values[t]). values: (rows, a multiple of 16)."""
    width = values.shape[1]
    for start in range(0, values.size, width):
        peaks = simd.load(values, start, 16)
        for at in range(start, start + width, 16):
            peaks = simd.maximum(peaks, simd.load(values, at, 16))
        peak, sums = simd.reduce_max(peaks), simd.splat(np.float32(0), 16)
        for at in range(start, start + width, 16):
            share = simd.exp(simd.load(values, at, 16) - peak, _LOWEST_LOG)
            simd.store(values, at, share)
            sums = sums + share
        scale = 1 / simd.reduce_sum(sums)
        for at in range(start, start + width, 16):
            simd.store(values, at, simd.load(values, at, 16) * scale)


@kernel
def _spread(posteriors: np.ndarray, priors: np.ndarray, likelihoods: np.ndarray) -> None:
    """likelihoods[t, j, s] = √(posteriors[t · SEQUENCES + s, j] / priors[j]). Steps see much the same frames, and the
    root keeps them from counting as independent evidence.
    """
    for t in range(len(likelihoods)):
        block = posteriors[t * SEQUENCES : (t + 1) * SEQUENCES]
        for j in range(len(priors)):
            for s in range(SEQUENCES):
                likelihoods[t, j, s] = block[s, j]
        for j in range(len(priors)):
            at = (t * len(priors) + j) * SEQUENCES
            simd.store(
                likelihoods, at, simd.sqrt(simd.load(likelihoods, at, SEQUENCES) * (1 / priors[j]))
            )


@kernel
def _blend(denominator: np.ndarray, posteriors: np.ndarray) -> None:
    """posteriors[t · SEQUENCES + s, j] keeps the cross-entropy's share, and denominator[t, j, s] gives the rest."""
    own, rest = np.float32(_CROSS_ENTROPY_SHARE), np.float32(1 - _CROSS_ENTROPY_SHARE)
    for t in range(len(denominator)):
        for s in range(SEQUENCES):
            row, shares = posteriors[t * SEQUENCES + s], denominator[t]
            for j in range(len(row)):
                row[j] = own * row[j] + rest * shares[j, s]


@kernel
def _forward_backward(
    likelihoods: np.ndarray, bigram: Bigram, backward: np.ndarray, posteriors: np.ndarray
) -> None:
    """posteriors[t, j, s] = P(class j at step t | sequence s), where sequences start by the priors and class j follows
    class i with the weight bigram(i, j) + leak · priors[j].

    likelihoods, posteriors: (steps, classes, SEQUENCES); backward: scratch for two steps.
    """
    size, zero = likelihoods.shape[1] * SEQUENCES, simd.splat(np.float32(0), SEQUENCES)
    scale = zero
    for start in range(0, likelihoods.size, size):
        total, leak = zero, np.float32(_LEAK if start else 1)
        for j in range(len(bigram.priors)):
            arriving = (
                _linked_sum(bigram.incoming, j, posteriors, start - size) * scale if start else zero
            )
            forward = (arriving + leak * bigram.priors[j]) * simd.load(
                likelihoods, start + j * SEQUENCES, zero
            )
            simd.store(posteriors, start + j * SEQUENCES, forward)
            total = total + forward
        scale = 1 / total
    for t in range(len(likelihoods) - 1, -1, -1):
        total, mass, last = zero, zero, t == len(likelihoods) - 1
        for j in range(len(bigram.priors)):
            at = t * size + j * SEQUENCES
            onward = (
                zero + 1
                if last
                else _linked_sum(bigram.outgoing, j, backward, (1 - t % 2) * size) * scale + _LEAK
            )
            both, entering = (
                onward * simd.load(posteriors, at, zero),
                onward * simd.load(likelihoods, at, zero),
            )
            simd.store(posteriors, at, both)
            simd.store(backward, t % 2 * size + j * SEQUENCES, entering)
            total, mass = total + entering * bigram.priors[j], mass + both
        scale, share = 1 / total, 1 / mass
        for at in range(t * size, (t + 1) * size, SEQUENCES):
            simd.store(
                posteriors, at, simd.maximum(simd.load(posteriors, at, zero) * share, _RULED_OUT)
            )


@subroutine
def _linked_sum(links: Links, row: int, values: np.ndarray, start: int) -> simd.Vector:
    total = simd.splat(np.float32(0), SEQUENCES)
    for k in range(links.first[row], links.first[row + 1]):
        total = total + simd.load(values, start + links.others[k], SEQUENCES) * links.weights[k]
    return total
