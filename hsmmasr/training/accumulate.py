"""Sufficient statistics of Gaussians, from state occupancies.

A row of statistics is [Σγ, Σγx, Σγx²] over the frames that have a value, then Σγ over those that have none.
"""

from __future__ import annotations

import numpy as np

from .. import simd
from ..jit import kernel, subroutine
from ..model.scoring import Bank, aligned_empty, component_scores, fill_tile
from ..model.streams import LOG_ZERO, Stream
from .recursions import TILE


def split_statistics(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Views of the count, the sums, the sums of squares and the count of absent frames."""
    dimension = (statistics.shape[-1] - 2) // 2
    return (
        statistics[..., 0],
        statistics[..., 1 : 1 + dimension],
        statistics[..., 1 + dimension : -1],
        statistics[..., -1],
    )


def sum_rows(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """result[r] = Σ of values[k] where rows[k] = r."""
    result = np.zeros((count, *values.shape[1:]))
    order = np.argsort(rows, kind="stable")
    present, starts = np.unique(rows[order], return_index=True)
    if len(present):
        result[present] = np.add.reduceat(values[order], starts)
    return result


def single_statistics(
    features: np.ndarray, occupancies: np.ndarray, row_of_node: np.ndarray, rows: int, stream: Stream
) -> np.ndarray:
    """(rows, 2·dimension + 2): one Gaussian's statistics for each group of nodes."""
    statistics = np.zeros((rows, 2 * stream.dimension + 2))
    _add_singles(features, occupancies, row_of_node.astype(np.int32), stream.start, stream.gate, statistics)
    return statistics


def mixture_statistics(
    features: np.ndarray, occupancies: np.ndarray, density_of_node: np.ndarray, bank: Bank, stream: Stream,
    first_density: int, floor: float,
) -> np.ndarray:  # fmt: skip
    """(components, 2·dimension + 2). A leaf's absent frames are counted under its first component.

    `density_of_node` indexes the bank, where the stream's leaves start at `first_density`.
    """
    mixtures = stream.mixtures
    if len(mixtures.means) == len(mixtures.sizes):
        return single_statistics(features, occupancies, density_of_node - first_density, len(mixtures.sizes), stream)
    statistics = np.zeros((len(mixtures.means), 2 * stream.dimension + 2))
    weights = aligned_empty(len(bank.densities), TILE)
    weights[:] = 0
    _add_mixtures(
        features,
        occupancies,
        density_of_node.astype(np.int32),
        bank,
        int(bank.densities["first"][first_density]),
        floor,
        weights,
        np.empty(len(bank.densities), np.int32),
        aligned_empty(features.shape[1], TILE),
        aligned_empty(int(mixtures.sizes.max()), TILE),
        statistics,
    )
    return statistics


@subroutine
def _add_frame(frame: np.ndarray, start: int, weight: float, row: np.ndarray) -> None:
    dimension = (len(row) - 2) // 2
    row[0] += weight
    whole = dimension - dimension % 4
    for d in range(0, whole, 4):
        x = simd.to_double(simd.load(frame, start + d, 4))
        simd.store(row, 1 + d, simd.load(row, 1 + d, 4) + x * weight)
        simd.store(row, 1 + dimension + d, simd.load(row, 1 + dimension + d, 4) + x * weight * x)
    for d in range(whole, dimension):
        value = np.float64(frame[start + d])
        row[1 + d] += weight * value
        row[1 + dimension + d] += weight * value * value


@kernel
def _add_singles(
    features: np.ndarray, occupancies: np.ndarray, row_of_node: np.ndarray, start: int, gate: int,
    statistics: np.ndarray,
) -> None:  # fmt: skip
    """Add γ·[1, x, x²] of each occupancy to its node's row. features: (frames, columns)."""
    for k in range(len(occupancies)):
        record = occupancies[k]
        frame, row = features[record["frame"]], statistics[row_of_node[record["node"]]]
        if gate >= 0 and frame[gate] < LOG_ZERO / 2:
            row[-1] += record["weight"]
        else:
            _add_frame(frame, start, np.float64(record["weight"]), row)


@kernel
def _add_mixtures(
    features: np.ndarray, occupancies: np.ndarray, density_of_node: np.ndarray, bank: Bank, first_component: int,
    floor: float, weights: np.ndarray, touched: np.ndarray, tile: np.ndarray, shares: np.ndarray,
    statistics: np.ndarray,
) -> None:  # fmt: skip
    """Add γ · w_g N_g(x) / Σ_h w_h N_h(x) · [1, x, x²] to each component's row, 16 frames at a time.

    weights: (densities, 16) zeros; touched: (densities,); tile: (columns, 16); shares: (largest mixture, 16).
    """
    position = 0
    while position < len(occupancies):
        first = occupancies[position]["frame"] // TILE * TILE
        count = 0
        while position < len(occupancies) and first <= occupancies[position]["frame"] < first + TILE:
            record = occupancies[position]
            density = density_of_node[record["node"]]
            if record["weight"] > 0:
                if not simd.bits(simd.load(weights, density * TILE, TILE) > 0):
                    touched[count] = density
                    count += 1
                weights[density, record["frame"] - first] += record["weight"]
            position += 1
        fill_tile(features, first, len(features), tile)
        for k in range(count):
            gamma = simd.load(weights, touched[k] * TILE, TILE)
            simd.store(weights, touched[k] * TILE, gamma * 0)
            rows = statistics[bank.densities[touched[k]]["first"] - first_component :]
            _add_density(features[first:], bank, touched[k], gamma, floor, tile, shares, rows)


@subroutine
def _add_density(
    frames: np.ndarray, bank: Bank, index: int, gamma: simd.Vector, floor: float, tile: np.ndarray,
    shares: np.ndarray, rows: np.ndarray,
) -> None:  # fmt: skip
    density = bank.densities[index]
    start, dimension = density["start"], density["dimension"]
    zero = simd.splat(np.float32(0), TILE)
    if density["gate"] >= 0:
        present = simd.load(tile, density["gate"] * TILE, TILE) > LOG_ZERO / 2
        rows[0, -1] += simd.total(simd.where(present, 0, gamma))
        gamma = simd.where(present, gamma, 0)
    peak, total = zero + LOG_ZERO, zero
    for g in range(density["count"]):
        at = density["offset"] + g * (1 + 2 * dimension)
        score = component_scores(bank.parameters, at, tile, start, dimension, zero)
        simd.store(shares, g * TILE, score)
        peak = simd.maximum(peak, score)
    for g in range(density["count"]):
        share = simd.exp(simd.load(shares, g * TILE, TILE) - peak, -50.0)
        simd.store(shares, g * TILE, share)
        total = total + share
    scale = gamma / total
    for g in range(density["count"]):
        posterior = simd.load(shares, g * TILE, TILE) * scale
        lanes = simd.bits(posterior > floor)
        while lanes:
            k = simd.lowest_bit(lanes)
            _add_frame(frames[k], start, np.float64(simd.lane(posterior, k)), rows[g])
            lanes &= lanes - 1
