"""Gaussian scoring. Vectors run across frames, so mixtures of any size cost the same per component."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels import simd
from ..kernels.jit import has_feature, kernel, subroutine
from ..kernels.memory import paged_zeros, row_blocks
from .special import log_gamma
from .streams import LOG_ZERO, FeatureStream, Mixtures

# As many as leave two running sums of them in the registers.
DENSE_FRAMES = 64 if has_feature("avx512f") else 32

DENSITY = np.dtype(
    [
        ("first", np.int32),  # its first component, counted over all streams
        ("count", np.int32),
        ("start", np.int32),  # its first feature column
        ("dimension", np.int32),
        ("gate", np.int32),
        ("offset", np.int32),  # of its first component in `parameters`
        ("log_absent", np.float32),
        ("weight", np.float32),  # of its stream
    ]
)
TILE = 16


class Bank(NamedTuple):
    """The leaves of all streams in a row, laid out for kernels.

    A component takes 1 + 2·dimension `parameters`: c = log w − ½ Σ log 2πσ², then pairs a = 1/(σ√2), b = −μ·a,
    so that log w·N(x) = c − Σ (a·x + b)². Unlike the expanded square, this form cancels nothing in float32.
    A Student t has an exponent e > 0 and its own c, a and b, and scores c − e·log Π (1 + (a·x + b)²).
    """

    densities: np.ndarray
    parameters: np.ndarray
    exponents: np.ndarray


def make_bank(streams: Sequence[FeatureStream]) -> Bank:
    shapes = [(len(stream.mixtures.means), 1 + 2 * stream.dimension) for stream in streams]
    parameters = paged_zeros((sum(map(math.prod, shapes)),), np.float32)
    densities, exponents, components, offset = [], [], 0, 0
    for stream, (count, width) in zip(streams, shapes, strict=True):
        mixtures = stream.mixtures
        _lay_out(mixtures, parameters[offset : offset + count * width].reshape(count, width))
        exponents.append((mixtures.degrees + 1) / 2 if len(mixtures.degrees) else np.zeros(count))
        rows = np.zeros(len(mixtures.sizes), DENSITY)
        rows["first"], rows["count"] = components + mixtures.first[:-1], mixtures.sizes
        rows["start"], rows["dimension"], rows["gate"] = stream.start, stream.dimension, stream.gate
        rows["offset"] = offset + mixtures.first[:-1] * width
        rows["log_absent"], rows["weight"] = mixtures.log_absent, stream.weight
        densities.append(rows)
        components, offset = components + count, offset + count * width
    return Bank(np.concatenate(densities), parameters, np.concatenate(exponents, dtype=np.float32))


def _lay_out(mixtures: Mixtures, parameters: np.ndarray) -> None:
    """parameters: (components, 1 + 2·dimension)."""
    for rows in row_blocks(len(parameters)):
        block, variances, half = (
            parameters[rows],
            mixtures.variances[rows],
            mixtures.degrees[rows] / 2,
        )
        scale = (2 * variances) ** -0.5
        block[:, 0] = mixtures.log_weights[rows] - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)
        if len(half):
            scale = scale / np.sqrt(half)[:, None]
            block[:, 0] += variances.shape[1] * (
                log_gamma(half + 0.5) - log_gamma(half) - 0.5 * np.log(half)
            )
        block[:, 1::2], block[:, 2::2] = scale, -mixtures.means[rows] * scale


@subroutine
def fill_tile(features: np.ndarray, first: int, end: int, tile: np.ndarray) -> None:
    """tile[column, k] = features[first + k, column]; the frame before `end` fills what is left."""
    for k in range(tile.shape[1]):
        frame = features[min(first + k, end - 1)]
        for column in range(len(frame)):
            tile[column, k] = frame[column]


@subroutine
def component_scores(
    bank: Bank, index: int, component: int, tile: np.ndarray, zero: simd.Vector
) -> simd.Vector:
    """log w·N(x) of one component of a density, for every frame of a tile. `zero` sets the vectors' size."""
    density, parameters, frames = bank.densities[index], bank.parameters, tile.shape[1]
    start, dimension = np.int64(density["start"]), np.int64(density["dimension"])
    at, exponent = (
        density["offset"] + component * (1 + 2 * dimension),
        bank.exponents[density["first"] + component],
    )
    if exponent > 0:
        product = zero + 1
        for d in range(dimension):
            z = (
                simd.load(tile, (start + d) * frames, zero) * parameters[at + 1 + 2 * d]
                + parameters[at + 2 + 2 * d]
            )
            product = simd.minimum(product + product * (z * z), 1e30)
        return parameters[at] - simd.log(product) * exponent
    even = odd = zero
    for d in range(0, dimension - 1, 2):
        even = even + _squared(
            parameters, at + 1 + 2 * d, simd.load(tile, (start + d) * frames, zero)
        )
        odd = odd + _squared(
            parameters, at + 3 + 2 * d, simd.load(tile, (start + d + 1) * frames, zero)
        )
    if dimension % 2:
        last = simd.load(tile, (start + dimension - 1) * frames, zero)
        even = even + _squared(parameters, at + 2 * dimension - 1, last)
    return parameters[at] - (even + odd)


@subroutine
def _squared(parameters: np.ndarray, at: int, values: simd.Vector) -> simd.Vector:
    z = values * simd.element(parameters, at) + simd.element(parameters, at + 1)
    return z * z


@subroutine
def density_scores(bank: Bank, index: int, tile: np.ndarray, zero: simd.Vector) -> simd.Vector:
    """stream weight · log Σ_g w_g N_g(x) for every frame of a tile."""
    density = bank.densities[index]
    peak = component_scores(bank, index, 0, tile, zero)
    if density["count"] > 1:
        total = zero + 1
        for component in range(1, density["count"]):
            score = component_scores(bank, index, component, tile, zero)
            ratio = simd.exp(simd.minimum(score - peak, peak - score), -30.0)
            total = simd.where(score > peak, total * ratio + 1, total + ratio)
            peak = simd.maximum(score, peak)
        peak = peak + simd.log(total)
    if density["gate"] >= 0:
        gate = simd.load(tile, density["gate"] * tile.shape[1], zero)
        peak = simd.where(gate > LOG_ZERO / 2, peak + gate, density["log_absent"])
    return peak * density["weight"]


@kernel
def _score_dense(
    features: np.ndarray, bank: Bank, streams: np.ndarray, senones: np.ndarray, tile: np.ndarray, scratch: np.ndarray,
    scores: np.ndarray,
) -> None:  # fmt: skip
    """scores[t, k] = Σ_s density_scores(senones[k, s]) at frame t, where density D + s is the best of stream s.

    features: (T, columns); streams: (S + 1,) offsets of the D densities; tile: (columns, DENSE_FRAMES);
    scratch: (D + S + 16, DENSE_FRAMES); scores: (T, senones).
    """
    zero, densities = simd.splat(np.float32(0), DENSE_FRAMES), len(bank.densities)
    spare = densities + len(streams) - 1
    for first in range(0, len(features), DENSE_FRAMES):
        fill_tile(features, first, len(features), tile)
        for stream in range(len(streams) - 1):
            best = zero + LOG_ZERO
            for k in range(streams[stream], streams[stream + 1]):
                own = density_scores(bank, k, tile, zero)
                simd.store(scratch, k * DENSE_FRAMES, own)
                best = simd.maximum(own, best)
            simd.store(scratch, (densities + stream) * DENSE_FRAMES, best)
        for block in range(0, len(senones), 16):  # a cache line of the output at a time
            for k in range(block, min(block + 16, len(senones))):
                total = zero
                for stream in range(senones.shape[1]):
                    total = total + simd.load(scratch, senones[k, stream] * DENSE_FRAMES, zero)
                simd.store(scratch, (spare + k - block) * DENSE_FRAMES, total)
            for t in range(min(DENSE_FRAMES, len(features) - first)):
                row = scores[first + t, block : block + 16]
                for k in range(len(row)):
                    row[k] = scratch[spare + k, t]


class Scorer:
    """Scores of a fixed set of senones. A senone is a row of densities, one for each stream."""

    def __init__(self, streams: Sequence[FeatureStream], bank: Bank, senones: np.ndarray) -> None:
        self._bank, self._streams = (
            bank,
            np.cumsum([0, *(len(each.mixtures.sizes) for each in streams)]),
        )
        self._senones = np.vstack([senones, len(bank.densities) + np.arange(len(streams))]).astype(
            np.int32
        )

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """(frames, columns) -> (frames, senones + 1) float32. The last column is the best that any senone could do."""
        tile = simd.aligned_empty(features.shape[1], DENSE_FRAMES)
        scratch = simd.aligned_empty(
            len(self._bank.densities) + len(self._streams) + 16, DENSE_FRAMES
        )
        scores = np.empty((len(features), len(self._senones)), np.float32)
        features = np.ascontiguousarray(features, np.float32)
        _score_dense(features, self._bank, self._streams, self._senones, tile, scratch, scores)
        return scores
