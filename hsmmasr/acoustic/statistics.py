"""Sufficient statistics of Gaussians, summed from state occupancies γ.

A row of statistics has 2·dimension + 2 columns. They hold Σγ, Σγx and Σγx² over the frames that
have a value x, and then Σγ over the frames that have none, such as unvoiced ones in a pitch stream.
"""

from __future__ import annotations

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel
from ..kernels.memory import paged_zeros
from .streams import LOG_ZERO, NO_GATE

# Occupancies are sparse: a record holds the posterior probability of one node at one frame.
OCCUPANCY = np.dtype([("frame", np.int32), ("node", np.int32), ("weight", np.float32)])
# Smaller posteriors get no record. A lower floor would be more exact, and make more records.
POSTERIOR_FLOOR = 1e-3
# The feature columns that `add_frames` sums at once.
_LANES = 4


def split_statistics(
    statistics: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return views of the count, the sums, the sums of squares and the count of absent frames."""
    middle = statistics.shape[-1] // 2
    return (
        statistics[..., 0],
        statistics[..., 1:middle],
        statistics[..., middle:-1],
        statistics[..., -1],
    )


def sum_rows(values: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Return `count` sums in float64, of which sum r adds up each values[k] with rows[k] = r."""
    sums = np.zeros((count, *values.shape[1:]))
    row_size = sums[:1].size
    add_rows(
        values=np.ascontiguousarray(values, np.float64).reshape(len(values), row_size),
        sources=np.arange(len(rows)),
        weights=np.ones(len(rows)),
        targets=rows.astype(np.int64),
        sums=sums.reshape(count, -1),
    )
    return sums


def single_statistics(
    features: np.ndarray,
    occupancies: np.ndarray,
    row_of_node: np.ndarray,
    rows: int,
    columns: slice,
    gate: int = NO_GATE,
) -> np.ndarray:
    """Return a single Gaussian's statistics for each group of nodes, (rows, 2·dimension + 2).

    Args:
        features: Of shape (frames, all columns).
        occupancies: OCCUPANCY records.
        row_of_node: The group that each node belongs to, (nodes,).
        rows: The number of groups.
        columns: The feature columns that make up x.
        gate: The feature column that says whether a frame has a value.
    """
    dimension = columns.stop - columns.start
    statistics = paged_zeros((rows, 2 * dimension + 2))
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
    """Add weighted rows of one matrix to rows of another.

    sums[targets[k]] += weights[k] · values[sources[k]]

    The matrices have the same number of columns. The other three arrays are of shape (n,).
    """
    for k in range(len(sources)):
        source = values[sources[k]]
        target = sums[targets[k]]
        weight = weights[k]
        for column in range(len(source)):
            target[column] += weight * source[column]


@kernel
def add_frames(
    features: np.ndarray,
    occupancies: np.ndarray,
    row_of_node: np.ndarray,
    start: int,
    gate: int,
    statistics: np.ndarray,
) -> None:
    """Add γ·[1, x, x²] of each occupancy to the row of statistics that its node belongs to.

    Args:
        features: Of shape (frames, columns).
        occupancies: OCCUPANCY records.
        row_of_node: Of shape (nodes,).
        start: The first feature column of x.
        gate: The feature column that says whether a frame has a value, or NO_GATE.
        statistics: Of shape (rows, 2·dimension + 2), in float64.
    """
    dimension = (statistics.shape[1] - 2) // 2
    vector_end = dimension - dimension % _LANES

    for k in range(len(occupancies)):
        occupancy = occupancies[k]
        frame = features[occupancy["frame"]]
        row = statistics[row_of_node[occupancy["node"]]]
        weight = np.float64(occupancy["weight"])

        # A frame without a value is only counted.
        if gate >= 0 and frame[gate] < LOG_ZERO / 2:
            row[-1] += weight
            continue
        row[0] += weight

        # Sum whole vectors of columns first, and then the columns that are left over.
        for d in range(0, vector_end, _LANES):
            x = simd.to_double(simd.load(frame, start + d, _LANES))
            sums_at = 1 + d
            squares_at = 1 + dimension + d
            simd.store(row, sums_at, simd.load(row, sums_at, _LANES) + x * weight)
            simd.store(row, squares_at, simd.load(row, squares_at, _LANES) + x * weight * x)
        for d in range(vector_end, dimension):
            value = np.float64(frame[start + d])
            row[1 + d] += weight * value
            row[1 + dimension + d] += weight * value * value
