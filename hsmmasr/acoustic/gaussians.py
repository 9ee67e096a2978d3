"""Scoring frames against Gaussian mixtures.

The kernels work on a *tile*, which holds a few frames transposed, with a row for each feature
column. Their vectors run across the tile's frames, so mixtures of any size cost the same for each
component. A *density* is the mixture of one leaf of one stream.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..distributions.special import log_gamma
from ..kernels import simd
from ..kernels.jit import kernel, subroutine
from ..kernels.machine_code import has_feature
from ..kernels.memory import aligned_empty, paged_zeros, row_blocks
from .streams import LOG_ZERO, FeatureStream, Mixtures

# The frames in a tile when densities are scored on demand, as in training.
TILE_FRAMES = 16
# The frames in a tile when all densities are scored: as many as leave room in the registers for two
# running sums.
_DENSE_FRAMES = 64 if has_feature("avx512f") else 32
# The senones whose scores are written together, which fill one cache line of the output.
_SENONE_BLOCK = 16
# A component that is further than this behind another adds nothing to their sum in float32.
_MIN_LOG_RATIO = -30.0
# Keeps the product over a Student t's dimensions within the range of float32.
_MAX_STUDENT_PRODUCT = 1e30

DENSITY = np.dtype(
    [
        ("first", np.int32),  # Its first component, counted over all streams.
        ("count", np.int32),  # Its number of components.
        ("start", np.int32),  # Its first feature column.
        ("dimension", np.int32),  # Its number of feature columns.
        ("gate", np.int32),  # The column that says whether a frame has a value, or NO_GATE.
        ("offset", np.int32),  # Where its first component starts in the bank's parameters.
        ("log_absent", np.float32),  # The log probability of a frame without a value.
        ("weight", np.float32),  # The weight of its stream.
    ]
)


class GaussianBank(NamedTuple):
    """The mixtures of all streams, one after another, laid out for the kernels.

    A component takes 1 + 2·dimension parameters. The first is c = log w − ½ Σ log 2πσ². A pair
    a = 1/(σ√2), b = −μ·a follows for each dimension, so that

        log w·N(x) = c − Σ (a·x + b)².

    Unlike the expanded square, this form cancels nothing in float32. A Student t has an exponent
    e > 0 and its own c, a and b, and scores c − e·log Π (1 + (a·x + b)²).

    Attributes:
        densities: A DENSITY record for each leaf of each stream.
        parameters: The parameters of all components, flat, in float32.
        exponents: Each component's e, or 0 for a Gaussian, (components,).
    """

    densities: np.ndarray
    parameters: np.ndarray
    exponents: np.ndarray


def density_offsets(streams: Sequence[FeatureStream]) -> np.ndarray:
    """Return where each stream's densities start in a bank, and their total, (streams + 1,)."""
    leaf_counts = [len(stream.mixtures.sizes) for stream in streams]
    return np.cumsum([0, *leaf_counts])


def make_bank(streams: Sequence[FeatureStream]) -> GaussianBank:
    """Lay out the streams' mixtures for the kernels."""
    shapes = [(len(stream.mixtures.means), 1 + 2 * stream.dimension) for stream in streams]
    parameters = paged_zeros((sum(math.prod(shape) for shape in shapes),), np.float32)
    densities = []
    exponents = []

    first_component = 0
    offset = 0
    for stream, (components, width) in zip(streams, shapes, strict=True):
        mixtures = stream.mixtures
        end = offset + components * width
        _write_parameters(mixtures, parameters[offset:end].reshape(components, width))

        if len(mixtures.degrees):
            exponents.append((mixtures.degrees + 1) / 2)
        else:
            exponents.append(np.zeros(components))

        records = np.zeros(len(mixtures.sizes), DENSITY)
        records["first"] = first_component + mixtures.first[:-1]
        records["count"] = mixtures.sizes
        records["start"] = stream.start
        records["dimension"] = stream.dimension
        records["gate"] = stream.gate
        records["offset"] = offset + mixtures.first[:-1] * width
        records["log_absent"] = mixtures.log_absent
        records["weight"] = stream.weight
        densities.append(records)

        first_component += components
        offset = end

    return GaussianBank(
        densities=np.concatenate(densities),
        parameters=parameters,
        exponents=np.concatenate(exponents, dtype=np.float32),
    )


def _write_parameters(mixtures: Mixtures, parameters: np.ndarray) -> None:
    """Fill `parameters`, of shape (components, 1 + 2·dimension), as `GaussianBank` describes."""
    dimension = mixtures.variances.shape[1]
    for rows in row_blocks(len(parameters)):
        block = parameters[rows]
        variances = mixtures.variances[rows]
        block[:, 0] = mixtures.log_weights[rows] - 0.5 * np.log(2 * np.pi * variances).sum(axis=1)
        scale = (2 * variances) ** -0.5

        if len(mixtures.degrees):
            # A Student t has another normaliser, and a scale that takes in its degrees of freedom.
            half_degrees = mixtures.degrees[rows] / 2
            gamma_ratio = log_gamma(half_degrees + 0.5) - log_gamma(half_degrees)
            block[:, 0] += dimension * (gamma_ratio - 0.5 * np.log(half_degrees))
            scale = scale / np.sqrt(half_degrees)[:, None]

        block[:, 1::2] = scale
        block[:, 2::2] = -mixtures.means[rows] * scale


class GaussianScorer:
    """Scores every frame against a fixed set of senones.

    Args:
        streams: The model's streams.
        bank: Their mixtures, from `make_bank`.
        senones: Each senone's density in each stream, (senones, streams).
    """

    def __init__(
        self, streams: Sequence[FeatureStream], bank: GaussianBank, senones: np.ndarray
    ) -> None:
        self._bank = bank
        self._stream_offsets = density_offsets(streams)

        # One more senone takes the best density of each stream, frame by frame.
        best_densities = len(bank.densities) + np.arange(len(streams))
        self._senones = np.vstack([senones, best_densities]).astype(np.int32)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return the log likelihoods of the frames, of shape (frames, senones + 1), in float32.

        The last column is the best score that any senone could have.
        """
        scratch_rows = len(self._bank.densities) + len(self._stream_offsets) + _SENONE_BLOCK
        scores = np.empty((len(features), len(self._senones)), np.float32)
        _score_all_densities(
            features=np.ascontiguousarray(features, np.float32),
            bank=self._bank,
            stream_offsets=self._stream_offsets,
            senones=self._senones,
            tile=aligned_empty(features.shape[1], _DENSE_FRAMES),
            scratch=aligned_empty(scratch_rows, _DENSE_FRAMES),
            scores=scores,
        )
        return scores


@kernel
def _score_all_densities(
    features: np.ndarray,
    bank: GaussianBank,
    stream_offsets: np.ndarray,
    senones: np.ndarray,
    tile: np.ndarray,
    scratch: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Set scores[t, k] to the sum over streams s of the score of density senones[k, s] at frame t.

    With D densities in S streams, the index D + s stands for the best density of stream s.

    Args:
        features: Of shape (frames, columns).
        bank: The densities.
        stream_offsets: Where each stream's densities start, (S + 1,).
        senones: Of shape (senones, S).
        tile: Work space of shape (columns, _DENSE_FRAMES).
        scratch: Work space of shape (D + S + _SENONE_BLOCK, _DENSE_FRAMES).
        scores: The result, (frames, senones).
    """
    zero = simd.splat(np.float32(0), _DENSE_FRAMES)
    streams = len(stream_offsets) - 1
    # The rows of `scratch` hold each density, then each stream's best, then a block of senones.
    first_best_row = len(bank.densities)
    first_senone_row = first_best_row + streams

    for first in range(0, len(features), _DENSE_FRAMES):
        fill_tile(features, first, len(features), tile)

        # Score each density once, however many senones share it.
        for stream in range(streams):
            best = zero + LOG_ZERO
            for density in range(stream_offsets[stream], stream_offsets[stream + 1]):
                score = density_scores(bank, density, tile, zero)
                simd.store(scratch, density * _DENSE_FRAMES, score)
                best = simd.maximum(score, best)
            simd.store(scratch, (first_best_row + stream) * _DENSE_FRAMES, best)

        for block in range(0, len(senones), _SENONE_BLOCK):
            # Sum the streams of each senone in the block.
            for k in range(block, min(block + _SENONE_BLOCK, len(senones))):
                total = zero
                for stream in range(senones.shape[1]):
                    total = total + simd.load(scratch, senones[k, stream] * _DENSE_FRAMES, zero)
                simd.store(scratch, (first_senone_row + k - block) * _DENSE_FRAMES, total)

            # Transpose the block into the output.
            for t in range(min(_DENSE_FRAMES, len(features) - first)):
                row = scores[first + t, block : block + _SENONE_BLOCK]
                for k in range(len(row)):
                    row[k] = scratch[first_senone_row + k, t]


@subroutine
def fill_tile(features: np.ndarray, first: int, end: int, tile: np.ndarray) -> None:
    """Set tile[column, k] = features[first + k, column], repeating the last frame before `end`."""
    for k in range(tile.shape[1]):
        frame = features[min(first + k, end - 1)]
        for column in range(len(frame)):
            tile[column, k] = frame[column]


@subroutine
def density_scores(
    bank: GaussianBank, index: int, tile: np.ndarray, zero: simd.Vector
) -> simd.Vector:
    """Return stream weight · log Σ_g w_g·N_g(x) of density `index`, for each frame of a tile.

    `zero` is a vector of zeros with a lane for each frame, which sets the size of all vectors.
    """
    density = bank.densities[index]
    score = component_scores(bank, index, 0, tile, zero)

    if density["count"] > 1:
        # Keep the best component so far, and the sum of all likelihoods relative to it. That takes
        # one exponential for each component.
        peak = score
        total = zero + 1
        for component in range(1, density["count"]):
            term = component_scores(bank, index, component, tile, zero)
            ratio = simd.exp(simd.minimum(term - peak, peak - term), _MIN_LOG_RATIO)
            total = simd.where(term > peak, total * ratio + 1, total + ratio)
            peak = simd.maximum(term, peak)
        score = peak + simd.log(total)

    if density["gate"] >= 0:
        # A frame without a value scores the probability of having none.
        gate = simd.load(tile, density["gate"] * tile.shape[1], zero)
        score = simd.where(gate > LOG_ZERO / 2, score + gate, density["log_absent"])

    return score * density["weight"]


@subroutine
def component_scores(
    bank: GaussianBank, index: int, component: int, tile: np.ndarray, zero: simd.Vector
) -> simd.Vector:
    """Return log w·N(x) of one component of density `index`, for each frame of a tile.

    `component` counts within the density, and `zero` is as for `density_scores`.
    """
    density = bank.densities[index]
    parameters = bank.parameters
    frames = tile.shape[1]
    start = np.int64(density["start"])
    dimension = np.int64(density["dimension"])
    # The constant c lies at this offset, and the pair a, b of dimension d at 1 + 2d beyond it.
    offset = density["offset"] + component * (1 + 2 * dimension)
    exponent = bank.exponents[density["first"] + component]

    if exponent > 0:
        # For a Student t, multiply the dimensions' terms so that one logarithm serves them all.
        product = zero + 1
        for d in range(dimension):
            x = simd.load(tile, (start + d) * frames, zero)
            deviation = x * parameters[offset + 1 + 2 * d] + parameters[offset + 2 + 2 * d]
            product = product + product * (deviation * deviation)
            product = simd.minimum(product, _MAX_STUDENT_PRODUCT)
        return parameters[offset] - simd.log(product) * exponent

    # Even and odd dimensions have separate sums, so that neither addition waits for the other.
    even_sum = zero
    odd_sum = zero
    for d in range(0, dimension - 1, 2):
        x = simd.load(tile, (start + d) * frames, zero)
        even_sum = even_sum + _squared_deviation(parameters, offset + 1 + 2 * d, x)
        x = simd.load(tile, (start + d + 1) * frames, zero)
        odd_sum = odd_sum + _squared_deviation(parameters, offset + 3 + 2 * d, x)
    if dimension % 2:
        x = simd.load(tile, (start + dimension - 1) * frames, zero)
        even_sum = even_sum + _squared_deviation(parameters, offset + 2 * dimension - 1, x)
    return parameters[offset] - (even_sum + odd_sum)


@subroutine
def _squared_deviation(parameters: np.ndarray, offset: int, x: simd.Vector) -> simd.Vector:
    """Return (a·x + b)², for the pair a, b that starts at `offset`."""
    deviation = x * simd.element(parameters, offset) + simd.element(parameters, offset + 1)
    return deviation * deviation
