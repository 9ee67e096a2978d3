"""Choosing the weights of the language model and the durations, and the penalties, on held-out speech.

Error counts are a noisy, stepped function of the weights, and the single best point of a grid is mostly luck.
So a quadratic surface is fitted to all the points tried, and its lowest point is taken. The speech is searched at a
centre, and the points around that are tried on its lattices.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ..config.settings import SearchSettings
from ..config.weights import rebalance_weights
from .development import DevelopmentSet, Recognized

WEIGHTS = (
    "lm_weight",
    "duration_weight",
    "phone_duration_weight",
    "insertion_penalty",
    "new_word_penalty",
)
BEAMS = ("beam", "lattice_beam")
# One step multiplies the LM weight by 1.4 or a duration weight by 1.7, or adds 1.5 LM weights to the penalty.
_STEPS = {
    "lm_weight": 1.4,
    "duration_weight": 1.7,
    "phone_duration_weight": 1.7,
    "insertion_penalty": 1.5,
}
# A phone is a fraction of a word, and so is a step in its penalty.
_PHONE_PENALTY_SHARE = 0.4
# For each axis, beside the corners and the centre.
_FURTHER_POINTS = 16
_ROUNDS = 6
# How many steps the centre may move before the speech is searched again. The LM weight changes what the beam loses.
_LM_REACH, _OTHER_REACH = 0.5, 1.3
# In LM weights, from the penalty so far.
_NEW_WORD_STEPS = -3.0, -1.5, 0.0, 1.5, 3.0, 6.0
_NEW_WORD_PULL = 0.25
_CLOSED = 10000.0
# A move of one step from the starting weights has to save this many errors, and a move of two steps four
# times as many. It keeps the weights near the preset's when the errors say little.
_PULL = 1.0
# No move is made for fewer errors than this.
_MIN_GAIN = 1.0


def tune_weights(dev: DevelopmentSet, names: Collection[str]) -> SearchSettings:
    """Return the search settings with the weights in `names` tuned. Beams in `names` grow with the LM weight."""
    model = dev.pipeline.model
    graph = dev.pipeline.graph
    start = dev.pipeline.settings
    axes = [name for name in _STEPS if name in names]
    if not model.phone_durations and "phone_duration_weight" in axes:
        axes.remove("phone_duration_weight")
    reach = [_LM_REACH if name == "lm_weight" else _OTHER_REACH for name in axes]

    def settings_at(point: np.ndarray) -> SearchSettings:
        steps = dict(zip(axes, point, strict=True))
        if graph.phones and "insertion_penalty" in steps:
            steps["insertion_penalty"] *= _PHONE_PENALTY_SHARE
        moved = _moved(start, steps, model.acoustic.states)

        # A word's cost is paid early, so under a fixed beam a heavier language model would only seem worse.
        widening = max(moved.lm_weight / max(start.lm_weight, 1), 1)
        beams = {name: round(getattr(moved, name) * widening, 2) for name in BEAMS if name in names}
        return dataclasses.replace(moved, **beams)

    lattices: list[Recognized] = []
    searched_at = np.zeros(len(axes))

    def errors(center: np.ndarray, points: np.ndarray) -> list[int]:
        nonlocal searched_at
        if not lattices or (np.abs(center - searched_at) > reach).any():
            lattices.clear()
            other_tempos = model.settings.duration.speaking_rate and not graph.phones
            lattices.extend(dev.recognize(settings_at(center), other_tempos=other_tempos))
            searched_at = center

        candidates = [settings_at(point) for point in points]
        return np.sum(
            [dev.errors_under(lattice, candidates) for lattice in lattices], axis=0
        ).tolist()

    best = settings_at(minimize_noisy(errors, len(axes), _FURTHER_POINTS))
    if graph.letters and "new_word_penalty" in names:
        best = _with_new_word_penalty(best, dev)
    return best


def _with_new_word_penalty(start: SearchSettings, dev: DevelopmentSet) -> SearchSettings:
    """It sets the share of new words, down to none where they only add errors. Neighbours' counts steady each other."""
    center = start.new_word_penalty if start.new_word_penalty < _CLOSED else 0.0
    penalties = [*(round(center + step * start.lm_weight, 2) for step in _NEW_WORD_STEPS), _CLOSED]
    candidates = [
        dataclasses.replace(start, new_word_penalty=min(each, _CLOSED)) for each in penalties
    ]
    *counts, closed = dev.search_errors(candidates)

    smooth = np.convolve(np.pad(counts, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    smooth += _NEW_WORD_PULL * np.abs(_NEW_WORD_STEPS)
    return candidates[-1 if closed < min(counts) else int(smooth.argmin())]


def minimize_noisy(
    errors: Callable[[np.ndarray, np.ndarray], Sequence[float]], dimensions: int, further: int = 0
) -> np.ndarray:
    """Try a design of points around the centre, move to the fitted minimum, and repeat while that is far away.

    `errors` takes the centre and the points. Each design has `further` random points for each dimension.
    """
    center, points, values = np.zeros(dimensions), np.zeros((0, dimensions)), np.zeros(0)
    if not dimensions:
        return center
    corners = 0.8 * np.array(list(itertools.product((-1, 1), repeat=dimensions)))
    axes = np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    offsets = np.array(list(itertools.product(np.linspace(-1.2, 1.2, 13), repeat=dimensions)))
    random, moved_terms = np.random.default_rng(0), _quadratic_terms(offsets)
    for round_number in range(_ROUNDS):
        scattered = random.uniform(-1.2, 1.2, (further * dimensions, dimensions))
        fresh = center + np.vstack(
            [corners, scattered, np.zeros(dimensions), *([] if round_number else [1.2 * axes])]
        )
        points, values = np.vstack([points, fresh]), np.append(values, errors(center, fresh))
        # Points that are far off, or far worse than chance explains, say little about the valley's floor.
        excess = (values - values.min()) / (2 * np.sqrt(values.min() + 1))
        trust = np.exp(-np.square(points - center).sum(axis=1) / 8) / np.sqrt(1 + excess**2)
        terms = _quadratic_terms(points - center)
        ridge = 0.05 * np.diag([0] + [1] * (terms.shape[1] - 1))
        fit = np.linalg.lstsq(
            np.vstack([terms * trust[:, None], ridge]), np.append(values * trust, ridge[0])
        )[0]
        pull = _PULL * np.square(center + offsets).sum(axis=1)
        expected = moved_terms @ fit + pull
        if expected[len(offsets) // 2] - expected.min() < _MIN_GAIN:
            break

        move = offsets[expected.argmin()]
        center = center + move
        if np.abs(move).max() < 0.9:
            break
    return center


def _quadratic_terms(points: np.ndarray) -> np.ndarray:
    padded = np.hstack([np.ones((len(points), 1)), points])
    first, second = np.triu_indices(padded.shape[1])
    return padded[:, first] * padded[:, second]


def _moved(start: SearchSettings, steps: dict[str, float], states: int) -> SearchSettings:
    """Steps in the first two weights are rebalanced, to run along the valley of the errors and not across it."""
    lm_weight, duration_weight, phone_weight = (
        round(float(min(max(getattr(start, name), 0.1) * _STEPS[name] ** steps[name], 1000)), 2)
        if name in steps
        else getattr(start, name)
        for name in WEIGHTS[:3]
    )
    moved, penalty = (
        rebalance_weights(start, lm_weight, duration_weight, states),
        start.insertion_penalty,
    )
    if "insertion_penalty" in steps:
        penalty = moved.insertion_penalty + _STEPS["insertion_penalty"] * steps[
            "insertion_penalty"
        ] * max(start.lm_weight, 1)
    penalty = round(float(np.clip(penalty, -10000, 10000)), 2)
    return dataclasses.replace(moved, phone_duration_weight=phone_weight, insertion_penalty=penalty)
