"""Choosing the search's weights and penalties on held-out speech.

Error counts are a noisy, stepped function of the weights, and the single best point of a grid is
mostly luck. So a quadratic surface is fitted to all the points tried, and its lowest point is
taken. The speech is searched once at a centre, and the points around it are tried by rescoring the
lattices.

A *point* has a coordinate for each weight that is tuned. It counts *steps* from the starting
settings, which are the origin.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..config.settings import SearchSettings
from ..config.weights import rebalance_weights
from .development import DevelopmentSet

WEIGHT_NAMES = (
    "lm_weight",
    "duration_weight",
    "phone_duration_weight",
    "insertion_penalty",
    "new_word_penalty",
)
BEAM_NAMES = ("beam", "lattice_beam")

# One step multiplies a weight by its factor.
_STEP_FACTORS = {"lm_weight": 1.4, "duration_weight": 1.7, "phone_duration_weight": 1.7}
# One step adds this many LM weights to the insertion penalty.
_PENALTY_STEP = 1.5
# A phone is a fraction of a word, and so is a step in its penalty.
_PHONE_PENALTY_SHARE = 0.4
# A smaller weight is raised to this before it is multiplied, so that it can leave zero.
_MIN_WEIGHT = 0.1
# The limits of the settings. At the highest new-word penalty, no new word is ever spelled.
_MAX_WEIGHT = 1000
_MAX_PENALTY = 10000.0

# How many steps the centre may move before the speech is searched again. The LM weight changes what
# the beam loses, so its lattices serve for a shorter way.
_LATTICE_REACH = 1.3
_LATTICE_REACH_OF_LM_WEIGHT = 0.5

# The most rounds of trying points and moving the centre.
_MAX_ROUNDS = 6
# Each round tries the corners of a cube that reaches this many steps from the centre.
_CORNER_RADIUS = 0.8
# It also tries this many random points for each weight.
_RANDOM_POINTS_PER_AXIS = 16
# The random points, and the centre's next move, lie within this many steps on each axis.
_ROUND_RADIUS = 1.2
# The move is chosen from a grid with this many values on each axis. It is odd, to include no move.
_MOVES_PER_AXIS = 13
# A move of fewer steps on every axis ends well within the points tried, so it is the last.
_FINAL_MOVE_RADIUS = 0.9
# A point's weight in the fit falls off as a Gaussian of this many steps from the centre.
_FIT_RADIUS = 2
# The ridge on the surface's slopes and curvatures. A larger one would flatten the surface.
_RIDGE = 0.05
# A move of one step from the starting weights has to save this many errors, and a move of two steps
# four times as many. It keeps the weights near the preset's when the errors say little.
_ERRORS_PER_SQUARED_STEP = 1.0
# No move is made that saves fewer errors than this.
_MIN_GAIN = 1.0

# The new-word penalties that are tried, in LM weights from the penalty so far.
_NEW_WORD_STEPS = (-3.0, -1.5, 0.0, 1.5, 3.0, 6.0)
# A change of that penalty by one LM weight has to save this many errors.
_ERRORS_PER_NEW_WORD_STEP = 0.25
# The errors at neighbouring penalties are averaged with these weights, to steady each other.
_SMOOTHING_KERNEL = (0.25, 0.5, 0.25)


def tune_weights(dev: DevelopmentSet, names: Collection[str]) -> SearchSettings:
    """Return the pipeline's search settings with the weights in `names` tuned.

    Beams in `names` are not tuned by themselves, but grow with the LM weight.
    """
    objective = _TuningObjective(dev, names)
    best_point = minimize_noisy(objective.errors_at, len(objective.axes), _RANDOM_POINTS_PER_AXIS)
    settings = objective.settings_at(best_point)

    if dev.pipeline.graph.letters and "new_word_penalty" in names:
        if not objective.axes:
            dev.search(settings)
        settings = _tune_new_word_penalty(dev, settings)
    return settings


class _TuningObjective:
    """The development set's errors as a function of a point.

    Attributes:
        axes: The name of the setting that each of a point's coordinates moves.
    """

    def __init__(self, dev: DevelopmentSet, names: Collection[str]) -> None:
        self._dev = dev
        self._beam_names = [name for name in BEAM_NAMES if name in names]

        self.axes = [name for name in (*_STEP_FACTORS, "insertion_penalty") if name in names]
        if not dev.pipeline.model.phone_durations and "phone_duration_weight" in self.axes:
            self.axes.remove("phone_duration_weight")

        # The point of the latest search, and how far from there its lattices serve.
        self._searched_point: np.ndarray | None = None
        self._reach = [
            _LATTICE_REACH_OF_LM_WEIGHT if name == "lm_weight" else _LATTICE_REACH
            for name in self.axes
        ]

    def settings_at(self, point: np.ndarray) -> SearchSettings:
        """Return the search settings that a point, of shape (axes,), stands for."""
        pipeline = self._dev.pipeline
        start = pipeline.settings

        steps = dict(zip(self.axes, point, strict=True))
        if pipeline.graph.phones and "insertion_penalty" in steps:
            steps["insertion_penalty"] *= _PHONE_PENALTY_SHARE
        settings = _take_steps(start, steps, pipeline.model.acoustic.states)

        # A word's cost is paid early, so under a fixed beam a heavier language model would only
        # seem worse.
        widening = max(settings.lm_weight / max(start.lm_weight, 1), 1)
        beams = {name: round(getattr(settings, name) * widening, 2) for name in self._beam_names}
        return replace(settings, **beams)

    def errors_at(self, center: np.ndarray, points: np.ndarray) -> list[float]:
        """Return the errors at each of the points, on lattices from a search near `center`."""
        searched = self._searched_point
        if searched is None or (np.abs(center - searched) > self._reach).any():
            self._search_at(center)
        return self._dev.errors_by_rescoring([self.settings_at(point) for point in points])

    def _search_at(self, point: np.ndarray) -> None:
        pipeline = self._dev.pipeline

        # Phones and spelled words have errors enough to tell weights apart, and are slow to search.
        has_only_listed_words = not pipeline.graph.phones and not pipeline.graph.letters
        other_tempos = pipeline.model.settings.duration.speaking_rate and has_only_listed_words

        self._dev.search(self.settings_at(point), other_tempos=other_tempos)
        self._searched_point = point


def _take_steps(
    start: SearchSettings, steps: Mapping[str, float], states_per_phone: int
) -> SearchSettings:
    """Return the settings that lie the given number of steps from `start`, for each name."""

    def stepped_weight(name: str) -> float:
        weight: float = getattr(start, name)
        if name not in steps:
            return weight
        weight = max(weight, _MIN_WEIGHT) * _STEP_FACTORS[name] ** steps[name]
        return round(float(min(weight, _MAX_WEIGHT)), 2)

    # Rebalancing moves the penalty with these two weights, so that their steps run along the valley
    # of the errors and not across it.
    settings = rebalance_weights(
        start, stepped_weight("lm_weight"), stepped_weight("duration_weight"), states_per_phone
    )

    if "insertion_penalty" in steps:
        change = _PENALTY_STEP * steps["insertion_penalty"] * max(start.lm_weight, 1)
        penalty = settings.insertion_penalty + change
    else:
        penalty = start.insertion_penalty  # A fixed penalty is not rebalanced either.

    return replace(
        settings,
        phone_duration_weight=stepped_weight("phone_duration_weight"),
        insertion_penalty=round(float(np.clip(penalty, -_MAX_PENALTY, _MAX_PENALTY)), 2),
    )


def _tune_new_word_penalty(dev: DevelopmentSet, start: SearchSettings) -> SearchSettings:
    """Return the settings with the best penalty for spelling a word that the lexicon lacks.

    The penalty sets the share of such words, down to none where they only add errors.
    """
    center = start.new_word_penalty if start.new_word_penalty < _MAX_PENALTY else 0.0
    penalties = [round(center + step * start.lm_weight, 2) for step in _NEW_WORD_STEPS]
    candidates = [
        replace(start, new_word_penalty=min(penalty, _MAX_PENALTY)) for penalty in penalties
    ]
    if center != start.new_word_penalty:
        dev.search(replace(start, new_word_penalty=center))  # The lattices hold no spelled word.

    errors = dev.errors_by_rescoring(candidates)
    smoothed_errors = np.convolve(np.pad(errors, 1, "edge"), _SMOOTHING_KERNEL, "valid")
    costs = smoothed_errors + _ERRORS_PER_NEW_WORD_STEP * np.abs(_NEW_WORD_STEPS)
    best = candidates[int(costs.argmin())]

    # A lattice may lack any path without spelled words, so a closed vocabulary needs a search.
    # That is spared if the errors have already risen, by more than chance, at the highest penalty.
    if errors[-1] - min(errors) > np.sqrt(min(errors)):
        return best
    closed_vocabulary = replace(start, new_word_penalty=_MAX_PENALTY)
    if dev.errors_by_searching(closed_vocabulary) < dev.errors_by_searching(best):
        dev.search(closed_vocabulary)  # The latest lattices must suit the settings that are chosen.
        return closed_vocabulary
    return best


def minimize_noisy(
    errors_at: Callable[[np.ndarray, np.ndarray], Sequence[float]],
    dimensions: int,
    random_points_per_axis: int = 0,
) -> np.ndarray:
    """Return the point near the origin at which a noisy count of errors is expected to be lowest.

    Each round tries points around the centre, fits a quadratic surface to all points so far, and
    moves the centre to its minimum. Rounds go on while the moves are long.

    Args:
        errors_at: Takes the centre, of shape (dimensions,), and points around it, of shape
            (points, dimensions). It returns the errors at each of the points.
        dimensions: The number of coordinates.
        random_points_per_axis: The random points that each round tries for each dimension, beside
            the centre and the corners.
    """
    center = np.zeros(dimensions)
    if dimensions == 0:
        return center

    move_values = np.linspace(-_ROUND_RADIUS, _ROUND_RADIUS, _MOVES_PER_AXIS)
    moves = np.array(list(itertools.product(move_values, repeat=dimensions)))
    move_terms = _quadratic_terms(moves)
    no_move = len(moves) // 2

    random = np.random.default_rng(0)
    points = np.zeros((0, dimensions))
    errors = np.zeros(0)
    for round_number in range(_MAX_ROUNDS):
        offsets = _trial_offsets(
            random, dimensions, random_points_per_axis, with_axis_ends=round_number == 0
        )
        new_points = center + offsets
        points = np.vstack([points, new_points])
        errors = np.append(errors, errors_at(center, new_points))

        coefficients = _fit_quadratic(points - center, errors)
        distance_costs = _ERRORS_PER_SQUARED_STEP * np.square(center + moves).sum(axis=1)
        expected_errors = move_terms @ coefficients + distance_costs
        if expected_errors[no_move] - expected_errors.min() < _MIN_GAIN:
            break

        best_move = moves[expected_errors.argmin()]
        center = center + best_move
        if np.abs(best_move).max() < _FINAL_MOVE_RADIUS:
            break
    return center


def _trial_offsets(
    random: np.random.Generator, dimensions: int, points_per_axis: int, *, with_axis_ends: bool
) -> np.ndarray:
    """Return the points that one round tries, from the centre, of shape (points, dimensions)."""
    corners = _CORNER_RADIUS * np.array(list(itertools.product((-1, 1), repeat=dimensions)))
    random_count = points_per_axis * dimensions
    random_points = random.uniform(-_ROUND_RADIUS, _ROUND_RADIUS, (random_count, dimensions))

    offsets = [corners, random_points, np.zeros(dimensions)]
    if with_axis_ends:
        unit_vectors = np.eye(dimensions)
        offsets.append(_ROUND_RADIUS * np.vstack([unit_vectors, -unit_vectors]))
    return np.vstack(offsets)


def _fit_quadratic(offsets: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the coefficients of `_quadratic_terms`, by weighted ridge regression on the errors.

    `offsets` are the points less the centre, of shape (points, dimensions).
    """
    # Points that are far off, or far worse than chance explains, say little about the valley's
    # floor. By chance, a count of errors varies by about its square root.
    excess = (errors - errors.min()) / (2 * np.sqrt(errors.min() + 1))
    closeness = np.exp(-np.square(offsets).sum(axis=1) / (2 * _FIT_RADIUS**2))
    point_weights = closeness / np.sqrt(1 + excess**2)

    terms = _quadratic_terms(offsets)
    term_count = terms.shape[1]
    ridge = _RIDGE * np.eye(term_count)
    ridge[0, 0] = 0  # The constant is free.

    design = np.vstack([terms * point_weights[:, None], ridge])
    targets = np.append(errors * point_weights, np.zeros(term_count))
    return np.linalg.lstsq(design, targets)[0]


def _quadratic_terms(points: np.ndarray) -> np.ndarray:
    """Return 1, each x_i and each x_i·x_j with i ≤ j for every point, of shape (points, terms)."""
    with_constant = np.hstack([np.ones((len(points), 1)), points])
    i, j = np.triu_indices(with_constant.shape[1])
    return with_constant[:, i] * with_constant[:, j]
