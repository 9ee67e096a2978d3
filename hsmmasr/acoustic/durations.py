"""A model's state durations: the parameters of its tied states, and the table that kernels read.

The distributions themselves are the classes in `distributions/durations.py`.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..distributions.duration_family import COUNT, MAX_FRAMES, DurationFamily
from ..distributions.durations import FAMILIES, MIN_MEAN_FRAMES
from ..lexicon.phones import FIRST_SPEECH
from .tree import Forest

# The peak of a row that allows no duration. It is finite, so that arithmetic on it gives no NaN.
_NO_PEAK = -1e9
# A leaf with no more segments than this keeps its parameters.
_MIN_SEGMENTS = 1e-3
# Stands in for the mean of a leaf that has no self-loop, so that its unused logarithms are finite.
_PLACEHOLDER_MEAN = 2.0
# Most leaves allow no more frames than this. It affects only the time that a table takes.
_USUAL_MAX_FRAMES = 32


@dataclass(frozen=True)
class DurationTable:
    """The log p(d) of each tied state, which is all that the kernels see of a family.

    Attributes:
        log_p: log p(d) at [row, d − 1], and -inf outside the row's bounds, (rows, longest).
        loops: Which rows are geometric, (rows,). These do not use `log_p`, but have
            log p(d) = log_leave + (d − 1)·log_stay.
        log_stay: The log probability of a geometric row's self-loop, (rows,).
        log_leave: The log probability of leaving a geometric row's state, (rows,).
    """

    log_p: np.ndarray
    loops: np.ndarray
    log_stay: np.ndarray
    log_leave: np.ndarray

    @cached_property
    def peaks(self) -> np.ndarray:
        """The largest value in each row of `log_p`, (rows,)."""
        return self.log_p.max(axis=1, initial=_NO_PEAK)

    def scaled(self, weight: float) -> DurationTable:
        """Return the table of weight · log p(d). The bounds still hold if the weight is 0."""
        log_p = weight * self.log_p if weight else np.where(np.isfinite(self.log_p), 0.0, -np.inf)
        return DurationTable(
            log_p=log_p,
            loops=self.loops,
            log_stay=weight * self.log_stay,
            log_leave=weight * self.log_leave,
        )

    def score(self, rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return log p(d) of each segment, given its row of the table and its length in frames."""
        width = self.log_p.shape[1]
        tabled = self.log_p[rows, np.minimum(lengths, width) - 1]
        tabled = np.where(lengths <= width, tabled, -np.inf)

        geometric = self.log_leave[rows] + (lengths - 1) * self.log_stay[rows]
        return np.where(self.loops[rows], geometric, tabled)

    def ragged(self, lanes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lay out the rows for flat storage, each in as few vectors of `lanes` values as it needs.

        Returns:
            `log_p` padded to whole vectors; a mask of the part of each row that is in use, so that
            `log_p[mask]` is the flat array; and where each row starts in that array, (rows + 1,).
        """
        padding = -self.log_p.shape[1] % lanes
        log_p = np.pad(self.log_p, ((0, 0), (0, padding)), constant_values=-np.inf)
        lengths = np.arange(1, log_p.shape[1] + 1)

        allowed = np.isfinite(log_p)
        longest = np.where(allowed.any(axis=1), len(lengths) - allowed[:, ::-1].argmax(axis=1), 0)
        vectors = (longest + lanes - 1) // lanes
        widths = np.where(self.loops, 0, vectors * lanes)

        in_use = lengths <= widths[:, None]
        offsets = np.append(0, np.cumsum(widths)).astype(np.int32)
        return log_p, in_use, offsets


@dataclass(frozen=True)
class Durations:
    """The duration distribution of each leaf of a model's duration trees.

    Attributes:
        family: The name of the distributions' family, a key of `FAMILIES`.
        tree: The trees that tie contexts to leaves.
        parameters: Each leaf's parameters, (leaves, 2).
        loops: Which leaves are geometric whatever the family, as silence must be, (leaves,).
        offsets: A constant that variational Bayes adds to log p(d), (leaves,) or empty.
        degrees: Degrees of freedom that turn a Gaussian into the Student t with which variational
            Bayes predicts, (leaves,) or empty.
        monophones: Each leaf's parameters without regard to context, (leaves, 2) or empty.
        monophone_weight: The share that the monophones have in log p(d).
    """

    family: str
    tree: Forest
    parameters: np.ndarray
    loops: np.ndarray
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(0))
    degrees: np.ndarray = field(default_factory=lambda: np.zeros(0))
    monophones: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    monophone_weight: float = 0.0

    def leaves_by_family(self) -> list[tuple[DurationFamily, np.ndarray]]:
        """Return the model's family and the geometric one, each with a mask of its leaves."""
        return [(FAMILIES[self.family], ~self.loops), (FAMILIES["geometric"], self.loops)]

    def reestimated(self, moments: np.ndarray, variance_floor: float) -> Durations:
        """Return the maximum-likelihood estimate from `moments`, of shape (leaves, MOMENTS).

        Leaves without data keep their parameters.
        """
        parameters = self.parameters.copy()
        has_data = moments[:, COUNT] > _MIN_SEGMENTS
        for family, leaves in self.leaves_by_family():
            rows = leaves & has_data
            parameters[rows] = family.estimate(moments[rows], variance_floor)

        return dataclasses.replace(
            self, parameters=parameters, offsets=np.zeros(0), degrees=np.zeros(0)
        )

    def stretched(self, factor: float) -> Durations:
        """Return the durations of speech that takes `factor` times as long. Pauses are kept."""
        return self._stretched_leaves(self.tree.phones_of_leaves >= FIRST_SPEECH, factor)

    def stretched_by_phone(self, factors: np.ndarray) -> Durations:
        """Return the durations with phone p taking `factors[p]` times as long. Pauses are kept."""
        phones_of_leaves = self.tree.phones_of_leaves
        durations = self
        for phone in range(FIRST_SPEECH, len(factors)):
            durations = durations._stretched_leaves(phones_of_leaves == phone, factors[phone])
        return durations

    def _stretched_leaves(self, leaf_mask: np.ndarray, factor: float) -> Durations:
        """Return the durations with the leaves in a mask, of shape (leaves,), stretched."""
        family = FAMILIES[self.family]
        rows = leaf_mask[:, None]
        parameters = np.where(rows, family.stretch(self.parameters, factor), self.parameters)

        monophones = self.monophones
        if len(monophones):
            monophones = np.where(rows, family.stretch(monophones, factor), monophones)
        return dataclasses.replace(self, parameters=parameters, monophones=monophones)

    def copied_for(self, sources: np.ndarray) -> Durations:
        """Return durations for a new set of phones, in which phone p has those of `sources[p]`."""
        tree, old_leaves = self.tree.renamed(sources).unshared()

        arrays = {}
        for name in ("parameters", "loops", "offsets", "degrees", "monophones"):
            values = getattr(self, name)
            if len(values):  # An array that this model does not use is empty, and stays so.
                arrays[name] = values[old_leaves]
        return dataclasses.replace(self, tree=tree, **arrays)

    def mean_and_deviation(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each leaf's mean and standard deviation in frames, both of shape (leaves,)."""
        mean = np.zeros(len(self.loops))
        deviation = np.zeros(len(self.loops))
        for family, leaves in self.leaves_by_family():
            mean[leaves], deviation[leaves] = family.mean_and_deviation(self.parameters[leaves])
        return mean, deviation

    def as_geometric(self) -> Durations:
        """Return the durations of an HMM whose self-loops give the same means."""
        mean, _ = self.mean_and_deviation()
        mean = np.maximum(mean, MIN_MEAN_FRAMES)
        return Durations(
            family="geometric",
            tree=self.tree,
            parameters=np.stack([mean, np.zeros_like(mean)], axis=1),
            loops=np.ones_like(self.loops),
        )

    def table(
        self, sigmas: float, *, normalize: bool = False, longest: np.ndarray | None = None
    ) -> DurationTable:
        """Return the table of log p(d) that a search or an E-step uses.

        Args:
            sigmas: Durations are allowed within ±sigmas; see `DurationFamily.bounds`.
            normalize: Whether each row is scaled to sum to 1 over its allowed durations.
            longest: If given, each leaf instead allows from one frame to so many, (leaves,).
        """
        tabled = np.flatnonzero(~self.loops)
        low, high = FAMILIES[self.family].bounds(self.parameters[tabled], sigmas)
        if longest is not None:
            low = np.ones_like(low)
            high = longest[tabled]

        # A few leaves allow far longer durations than the rest, so those are computed apart.
        log_p = np.full((len(self.loops), high.max(initial=1)), -np.inf)
        for group in (high <= _USUAL_MAX_FRAMES, high > _USUAL_MAX_FRAMES):
            lengths = np.arange(1, high[group].max(initial=1) + 1)
            allowed = (lengths >= low[group, None]) & (lengths <= high[group, None])
            density = np.where(allowed, self._log_densities(tabled[group], len(lengths)), -np.inf)
            if normalize:
                density -= np.logaddexp.reduce(density, axis=1, keepdims=True)
            log_p[tabled[group], : len(lengths)] = density

        log_stay, log_leave = self._log_transitions()
        return DurationTable(log_p=log_p, loops=self.loops, log_stay=log_stay, log_leave=log_leave)

    def wide_table(self, sigmas: float) -> DurationTable:
        """Return a table from one frame to the mean + `sigmas`·σ, for training and alignment.

        The search's bounds would not do for training. A Gaussian that is cut at ±2σ keeps 77% of
        its variance, so σ would shrink at each pass.
        """
        mean, deviation = self.mean_and_deviation()
        longest = np.minimum(np.ceil(mean + sigmas * deviation), MAX_FRAMES)
        return self.table(sigmas, longest=longest.astype(np.int64))

    def _log_densities(self, leaves: np.ndarray, longest: int) -> np.ndarray:
        """Return log p(d) of some leaves without self-loops, of shape (leaves, longest)."""
        family = FAMILIES[self.family]
        parameters = self.parameters[leaves]
        if self.degrees.any():
            density = family.predictive_log_density(parameters, self.degrees[leaves], longest)
        else:
            density = family.log_density(parameters, longest)
        if len(self.offsets):
            density = density + self.offsets[leaves, None]

        # The monophones are interpolated in the log domain.
        if monophones := self._without_context():
            monophone_density = monophones._log_densities(leaves, longest)
            density = density + self.monophone_weight * (monophone_density - density)
        return density

    def _log_transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each leaf's log probabilities of staying and of leaving, if it has a self-loop."""
        loop_mean = np.where(self.loops, self.parameters[:, 0], _PLACEHOLDER_MEAN)
        log_stay = np.log1p(-1 / loop_mean)
        log_leave = -np.log(loop_mean)
        if len(self.offsets):
            log_leave += self.offsets

        if monophones := self._without_context():
            monophone_stay, monophone_leave = monophones._log_transitions()
            log_stay += self.monophone_weight * (monophone_stay - log_stay)
            log_leave += self.monophone_weight * (monophone_leave - log_leave)
        return log_stay, log_leave

    def _without_context(self) -> Durations | None:
        """Return the monophones' durations, or None if they have no share."""
        if not self.monophone_weight or not len(self.monophones):
            return None
        return Durations(
            family=self.family, tree=self.tree, parameters=self.monophones, loops=self.loops
        )
