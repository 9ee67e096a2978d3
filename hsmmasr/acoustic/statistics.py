"""Sufficient statistics of Gaussians, from state occupancies.

A row of statistics is [Σγ, Σγx, Σγx²] over the frames that have a value, then Σγ over those that have none.
"""

from __future__ import annotations

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel
from ..kernels.memory import paged_zeros
from .streams import LOG_ZERO, NO_GATE

OCCUPANCY = np.dtype([("frame", np.int32), ("node", np.int32), ("weight", np.float32)])
POSTERIOR_FLOOR = 1e-3


def split_statistics(
    statistics: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Views of the count, the sums, the sums of squares and the count of absent frames."""
    middle = statistics.shape[-1] // 2
    return (
        statistics[..., 0],
        statistics[..., 1:middle],
        statistics[..., middle:-1],
        statistics[..., -1],
    )


def sum_rows(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """result[r] = Σ of values[k] where rows[k] = r."""
    result = np.zeros((count, *values.shape[1:]))
    flat = np.ascontiguousarray(values, np.float64).reshape(len(values), result[:1].size)
    add_rows(
        flat,
        np.arange(len(rows)),
        np.ones(len(rows)),
        rows.astype(np.int64),
        result.reshape(count, -1),
    )
    return result


def single_statistics(
    features: np.ndarray,
    occupancies: np.ndarray,
    row_of_node: np.ndarray,
    rows: int,
    columns: slice,
    gate: int = NO_GATE,
) -> np.ndarray:
    """(rows, 2·dimension + 2): one Gaussian's statistics for each group of nodes."""
    statistics = paged_zeros((rows, 2 * (columns.stop - columns.start) + 2))
    add_frames(features, occupancies, row_of_node.astype(np.int32), columns.start, gate, statistics)
    return statistics


@kernel
def add_rows(
    values: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    sums: np.ndarray,
) -> None:
    """sums[targets[k]] += weights[k] · values[sources[k]], for two matrices with the same number of columns."""
    for k in range(len(sources)):
        source, target, weight = values[sources[k]], sums[targets[k]], weights[k]
        for column in range(len(source)):
            target[column] += weight * source[column]


@kernel
def add_frames(
    features: np.ndarray, occupancies: np.ndarray, row_of_node: np.ndarray, start: int, gate: int,
    statistics: np.ndarray,
) -> None:  # fmt: skip
    """Add γ·[1, x, x²] of each occupancy to its node's row. features: (frames, columns), with x from `start` on."""
    dimension = (statistics.shape[1] - 2) // 2
    whole = dimension - dimension % 4
    for k in range(len(occupancies)):
        record = occupancies[k]
        frame, row = features[record["frame"]], statistics[row_of_node[record["node"]]]
        weight = np.float64(record["weight"])
        if gate >= 0 and frame[gate] < LOG_ZERO / 2:
            row[-1] += weight
            continue
        row[0] += weight
        for d in range(0, whole, 4):
            x = simd.to_double(simd.load(frame, start + d, 4))
            simd.store(row, 1 + d, simd.load(row, 1 + d, 4) + x * weight)
            simd.store(
                row, 1 + dimension + d, simd.load(row, 1 + dimension + d, 4) + x * weight * x
            )
        for d in range(whole, dimension):
            value = np.float64(frame[start + d])
            row[1 + d] += weight * value
            row[1 + dimension + d] += weight * value * value
