"""Statistics of mixture components, from the occupancies of states.

The E-step gives the posterior γ of each state at each frame. Here γ is divided among the components
g of the state's mixture, in proportion to their likelihoods w_g·N_g(x).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..kernels import simd
from ..kernels.jit import kernel, subroutine
from ..kernels.memory import aligned_empty, paged_zeros
from .acoustic_model import AcousticModel
from .gaussians import TILE_FRAMES, GaussianBank, component_scores, fill_tile
from .statistics import OCCUPANCY, add_frames
from .streams import LOG_ZERO

# The component occupancies in one block. Larger blocks would take more memory and fewer calls.
_BLOCK_RECORDS = 2**15
# A block that cannot hold the occupancies of even one tile is enlarged by this factor.
_BLOCK_GROWTH = 4
# A component whose log likelihood is further than this behind the best one's gets no share.
_MIN_LOG_RATIO = -50.0


@dataclass(frozen=True)
class LazyStatistics:
    """The statistics of a stream's components, as frames and occupancies that are not yet summed.

    Attributes:
        features: The frames to sum, (frames, columns).
        blocks: Arrays of OCCUPANCY records whose `node` is a component.
        start: The stream's first feature column.
        gate: The stream's gate column.
        shape: The shape of the summed statistics, (components, 2·dimension + 2).
    """

    features: np.ndarray
    blocks: Iterable[np.ndarray]
    start: int
    gate: int
    shape: tuple[int, int]

    def add_to(self, statistics: np.ndarray) -> np.ndarray:
        """Add these statistics to an array in place, and return that array."""
        rows = np.arange(len(statistics), dtype=np.int32)
        for block in self.blocks:
            add_frames(self.features, block, rows, self.start, self.gate, statistics)
        return statistics

    def summed(self) -> np.ndarray:
        """Return these statistics as a new array."""
        return self.add_to(paged_zeros(self.shape))

    def compact(self) -> LazyStatistics | np.ndarray:
        """Return the smaller of the two forms, summed or not, in a state that can be pickled.

        Without this, every job would hold statistics as large as the largest model.
        """
        summed_bytes = math.prod(self.shape) * np.dtype(np.float64).itemsize
        if summed_bytes <= self.features.nbytes:
            return self.summed()
        return replace(self, blocks=[block.copy() for block in self.blocks])


def component_statistics(
    model: AcousticModel,
    index: int,
    features: np.ndarray,
    occupancies: np.ndarray,
    senones: np.ndarray,
    floor: float,
    summed: np.ndarray | None = None,
) -> LazyStatistics:
    """Return the statistics of the components of stream `index`. They can be used only once.

    The arguments are those of `component_occupancies`. If `summed` is given, it holds the same
    frames under another transform. Those are then summed, while `features` still decide each
    component's share.
    """
    stream = model.streams[index]
    return LazyStatistics(
        features=features if summed is None else summed,
        blocks=component_occupancies(model, index, features, occupancies, senones, floor),
        start=stream.start,
        gate=stream.gate,
        shape=(len(stream.mixtures.means), 2 * stream.dimension + 2),
    )


def component_occupancies(
    model: AcousticModel,
    index: int,
    features: np.ndarray,
    occupancies: np.ndarray,
    senones: np.ndarray,
    floor: float,
) -> Iterator[np.ndarray]:
    """Yield blocks of OCCUPANCY records whose `node` is a component of stream `index`.

    Each block overwrites the one before. A frame without a value goes to its leaf's first
    component.

    Args:
        model: The acoustic model.
        index: The stream's index in the model.
        features: Of shape (frames, columns).
        occupancies: OCCUPANCY records of the nodes of a trellis.
        senones: The senone of each node, (nodes, streams).
        floor: A share of an occupancy that is no larger than this is left out.
    """
    bank = model.bank
    first_density = model.first_densities[index]
    density_of_node = np.ascontiguousarray(senones[:, index], np.int32)

    largest_mixture = int(model.streams[index].mixtures.sizes.max())
    if largest_mixture == 1:
        # Each leaf is its own only component, so there is nothing to divide.
        records = occupancies.copy()
        records["node"] = density_of_node[records["node"]] - first_density
        yield records
        return

    density_weights = aligned_empty(len(bank.densities), TILE_FRAMES)
    density_weights[:] = 0
    active_densities = np.empty(len(bank.densities), np.int32)
    tile = aligned_empty(features.shape[1], TILE_FRAMES)
    likelihoods = aligned_empty(largest_mixture, TILE_FRAMES)
    records = np.empty(_BLOCK_RECORDS, OCCUPANCY)

    while len(occupancies):
        consumed, written = _divide_occupancies(
            features=features,
            occupancies=occupancies,
            density_of_node=density_of_node,
            bank=bank,
            first_component=int(bank.densities["first"][first_density]),
            floor=floor,
            density_weights=density_weights,
            active_densities=active_densities,
            tile=tile,
            likelihoods=likelihoods,
            records=records,
        )
        yield records[:written]

        occupancies = occupancies[consumed:]
        if not consumed:
            records = np.empty(_BLOCK_GROWTH * len(records), OCCUPANCY)


@kernel
def _divide_occupancies(
    features: np.ndarray,
    occupancies: np.ndarray,
    density_of_node: np.ndarray,
    bank: GaussianBank,
    first_component: int,
    floor: float,
    density_weights: np.ndarray,
    active_densities: np.ndarray,
    tile: np.ndarray,
    likelihoods: np.ndarray,
    records: np.ndarray,
) -> tuple[int, int]:
    """Write γ · w_g·N_g(x) / Σ_h w_h·N_h(x) for each component g, while `records` has room.

    Args:
        features: Of shape (frames, columns).
        occupancies: OCCUPANCY records of nodes. They are taken one tile of frames at a time.
        density_of_node: Of shape (nodes,).
        bank: The densities.
        first_component: The stream's first component in the bank, which the result calls 0.
        floor: Only larger results are written.
        density_weights: Zeros of shape (densities, TILE_FRAMES), which are left as zeros.
        active_densities: Work space of shape (densities,).
        tile: Work space of shape (columns, TILE_FRAMES).
        likelihoods: Work space of shape (largest mixture, TILE_FRAMES).
        records: Receives OCCUPANCY records of components.

    Returns:
        The number of occupancies consumed, and the number of records written.
    """
    consumed = 0
    written = 0
    while consumed < len(occupancies):
        # Find the run of occupancies that lie in the same tile as the next one.
        first_frame = occupancies[consumed]["frame"] // TILE_FRAMES * TILE_FRAMES
        end_frame = first_frame + TILE_FRAMES
        end = consumed
        while end < len(occupancies) and first_frame <= occupancies[end]["frame"] < end_frame:
            end += 1
        if written + (end - consumed) * len(likelihoods) > len(records):
            break

        # Sum γ by density and frame, since several nodes may share a density.
        active_count = 0
        for k in range(consumed, end):
            occupancy = occupancies[k]
            index = density_of_node[occupancy["node"]]
            if occupancy["weight"] > 0:
                if not simd.mask_bits(
                    simd.load(density_weights, index * TILE_FRAMES, TILE_FRAMES) > 0
                ):
                    active_densities[active_count] = index
                    active_count += 1
                density_weights[index, occupancy["frame"] - first_frame] += occupancy["weight"]

        # Divide each density's γ among its components, and clear it for the next tile.
        fill_tile(features, first_frame, len(features), tile)
        for k in range(active_count):
            index = active_densities[k]
            gamma = simd.load(density_weights, index * TILE_FRAMES, TILE_FRAMES)
            simd.store(density_weights, index * TILE_FRAMES, gamma * 0)

            density = bank.densities[index]
            scale = gamma / _relative_likelihoods(bank, index, tile, likelihoods)
            for g in range(density["count"]):
                posteriors = simd.load(likelihoods, g * TILE_FRAMES, TILE_FRAMES) * scale
                component = density["first"] - first_component + g
                written = _write_records(
                    posteriors, floor, first_frame, component, records, written
                )

        consumed = end
    return consumed, written


@subroutine
def _relative_likelihoods(
    bank: GaussianBank, index: int, tile: np.ndarray, likelihoods: np.ndarray
) -> simd.Vector:
    """Set likelihoods[g] to component g's likelihood over the best one's, and return their sum."""
    density = bank.densities[index]
    zero = simd.splat(np.float32(0), TILE_FRAMES)
    gate = zero
    if density["gate"] >= 0:
        gate = simd.load(tile, density["gate"] * TILE_FRAMES, TILE_FRAMES)
    has_value = gate > LOG_ZERO / 2

    # Score the components. A frame without a value belongs wholly to the first.
    peak = zero + LOG_ZERO
    for g in range(density["count"]):
        absent_score = 0.0 if g == 0 else LOG_ZERO
        score = simd.where(has_value, component_scores(bank, index, g, tile, zero), absent_score)
        simd.store(likelihoods, g * TILE_FRAMES, score)
        peak = simd.maximum(peak, score)

    # Exponentiate relative to the best, so that nothing overflows.
    total = zero
    for g in range(density["count"]):
        log_ratio = simd.load(likelihoods, g * TILE_FRAMES, TILE_FRAMES) - peak
        ratio = simd.where(log_ratio > _MIN_LOG_RATIO, simd.exp(log_ratio, _MIN_LOG_RATIO), 0)
        simd.store(likelihoods, g * TILE_FRAMES, ratio)
        total = total + ratio
    return total


@subroutine
def _write_records(
    posteriors: simd.Vector,
    floor: float,
    first_frame: int,
    component: int,
    records: np.ndarray,
    written: int,
) -> int:
    """Append a record for each frame whose posterior exceeds `floor`, and return the new count."""
    lanes = simd.mask_bits(posteriors > floor)
    while lanes:
        lane = simd.lowest_bit(lanes)
        record = records[written]
        record["frame"] = first_frame + lane
        record["node"] = component
        record["weight"] = simd.lane(posteriors, lane)
        written += 1
        lanes &= lanes - 1  # Clear the lowest bit.
    return written
