"""Sharing state occupancies among the components of the states' mixtures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine
from ..kernels.memory import paged_zeros
from ..kernels.simd import aligned_empty
from .acoustic_model import AcousticModel
from .gaussians import TILE, Bank, component_scores, fill_tile
from .statistics import OCCUPANCY, add_frames
from .streams import LOG_ZERO

_BLOCK_RECORDS = 2**15


def component_occupancies(
    model: AcousticModel,
    index: int,
    features: np.ndarray,
    occupancies: np.ndarray,
    senones: np.ndarray,
    floor: float,
) -> Iterator[np.ndarray]:
    """Blocks of occupancies whose `node` is a component of stream `index`. Each block overwrites the one before.

    senones: (nodes, streams). A frame without a value goes to its leaf's first component.
    """
    bank, mixtures = model.bank, model.streams[index].mixtures
    first_leaf, densities = (
        model.first_densities[index],
        np.ascontiguousarray(senones[:, index], np.int32),
    )
    largest = int(mixtures.sizes.max())
    if largest == 1:
        records = occupancies.copy()
        records["node"] = densities[records["node"]] - first_leaf
        yield records
        return
    weights = aligned_empty(len(bank.densities), TILE)
    weights[:] = 0
    scratch = (
        weights,
        np.empty(len(weights), np.int32),
        aligned_empty(features.shape[1], TILE),
        aligned_empty(largest, TILE),
    )
    records, first = np.empty(_BLOCK_RECORDS, OCCUPANCY), int(bank.densities["first"][first_leaf])
    while len(occupancies):
        done, count = _share(
            features, occupancies, densities, bank, first, floor, *scratch, records
        )
        yield records[:count]
        occupancies, records = (
            occupancies[done:],
            records if done else np.empty(4 * len(records), OCCUPANCY),
        )


@dataclass(frozen=True)
class Shares:
    """Statistics of `shape` that are not yet summed: `blocks` of component occupancies, and their frames."""

    features: np.ndarray
    blocks: Iterable[np.ndarray]
    start: int
    gate: int
    shape: tuple[int, int]

    def add_to(self, statistics: np.ndarray) -> np.ndarray:
        rows = np.arange(len(statistics), dtype=np.int32)
        for block in self.blocks:
            add_frames(self.features, block, rows, self.start, self.gate, statistics)
        return statistics

    def summed(self) -> np.ndarray:
        return self.add_to(paged_zeros(self.shape))

    def compact(self) -> Shares | np.ndarray:
        """The smaller form. Without this, every job would hold statistics as large as the largest model."""
        if 8 * math.prod(self.shape) <= self.features.nbytes:
            return self.summed()
        return replace(self, blocks=[block.copy() for block in self.blocks])


def mixture_shares(
    model: AcousticModel, index: int, features: np.ndarray, occupancies: np.ndarray, senones: np.ndarray, floor: float,
    summed: np.ndarray | None = None,
) -> Shares:  # fmt: skip
    """(components, 2·dimension + 2), of `features` or of the same frames transformed, `summed`. For one use."""
    stream, blocks = (
        model.streams[index],
        component_occupancies(model, index, features, occupancies, senones, floor),
    )
    shape = len(stream.mixtures.means), 2 * stream.dimension + 2
    return Shares(features if summed is None else summed, blocks, stream.start, stream.gate, shape)


@kernel
def _share(
    features: np.ndarray, occupancies: np.ndarray, densities: np.ndarray, bank: Bank, first_component: int,
    floor: float, weights: np.ndarray, touched: np.ndarray, tile: np.ndarray, shares: np.ndarray, records: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Write γ · w_g N_g(x) / Σ_h w_h N_h(x) for each component g, 16 frames at a time, while `records` has room.

    weights: (densities, 16) zeros; touched: (densities,); tile: (columns, 16); shares: (largest mixture, 16).
    Returns the number of occupancies done and of records written.
    """
    position = written = 0
    while position < len(occupancies):
        first, end, count = occupancies[position]["frame"] // TILE * TILE, position, 0
        while end < len(occupancies) and first <= occupancies[end]["frame"] < first + TILE:
            end += 1
        if written + (end - position) * len(shares) > len(records):
            break
        for k in range(position, end):
            record, density = occupancies[k], densities[occupancies[k]["node"]]
            if record["weight"] > 0:
                if not simd.bits(simd.load(weights, density * TILE, TILE) > 0):
                    touched[count] = density
                    count += 1
                weights[density, record["frame"] - first] += record["weight"]
        fill_tile(features, first, len(features), tile)
        for k in range(count):
            gamma = simd.load(weights, touched[k] * TILE, TILE)
            simd.store(weights, touched[k] * TILE, gamma * 0)
            density = bank.densities[touched[k]]
            scale = gamma / _relative_likelihoods(bank, touched[k], tile, shares)
            for g in range(density["count"]):
                posterior = simd.load(shares, g * TILE, TILE) * scale
                lanes = simd.bits(posterior > floor)
                while lanes:
                    lane, record = simd.lowest_bit(lanes), records[written]
                    record["frame"], record["node"] = (
                        first + lane,
                        density["first"] - first_component + g,
                    )
                    record["weight"] = simd.lane(posterior, lane)
                    written, lanes = written + 1, lanes & (lanes - 1)
        position = end
    return position, written


@subroutine
def _relative_likelihoods(
    bank: Bank, index: int, tile: np.ndarray, shares: np.ndarray
) -> simd.Vector:
    """Fill `shares` with each component's likelihood over the best one's, and return their sum."""
    density, zero = bank.densities[index], simd.splat(np.float32(0), TILE)
    present = (
        simd.load(tile, density["gate"] * TILE, TILE) if density["gate"] >= 0 else zero
    ) > LOG_ZERO / 2
    peak, total = zero + LOG_ZERO, zero
    for g in range(density["count"]):
        score = simd.where(
            present, component_scores(bank, index, g, tile, zero), LOG_ZERO if g else 0.0
        )
        simd.store(shares, g * TILE, score)
        peak = simd.maximum(peak, score)
    for g in range(density["count"]):
        relative = simd.load(shares, g * TILE, TILE) - peak
        share = simd.where(relative > -50, simd.exp(relative, -50.0), 0)
        simd.store(shares, g * TILE, share)
        total = total + share
    return total
