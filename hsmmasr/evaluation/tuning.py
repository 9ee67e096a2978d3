"""Choosing the weights of the language model and the durations, and the penalties, on held-out speech.

Error counts are a noisy, stepped function of the weights, and the single best point of a grid is mostly luck.
So a quadratic surface is fitted to all the points tried, and its lowest point is taken. The speech is searched at a
centre, and the points around that are tried on its lattices.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..config.settings import SearchSettings
from ..config.weights import rebalanced
from ..graph.graph import Graph
from ..model.model import Model
from ..search.lattice.lattice import Lattice
from ..search.lattice.paths import best_routes_under
from .error_counts import count_errors
from .trials import Example, LatticeMaker, run_trials

WEIGHTS = ("lm_weight", "duration_weight", "phone_duration_weight", "insertion_penalty", "new_word_penalty")
# One step multiplies the LM weight by 1.4 or a duration weight by 1.7, or adds 1.5 LM weights to the penalty.
_STEPS = {"lm_weight": 1.4, "duration_weight": 1.7, "phone_duration_weight": 1.7, "insertion_penalty": 1.5}
# For each axis, beside the corners and the centre.
_FURTHER_POINTS = 16
_ROUNDS = 6
# How far the centre may move before the speech is searched again. The LM weight changes what the beam loses.
_SERVING_STEPS = {"lm_weight": 0.5}
# In LM weights, from the penalty so far.
_NEW_WORD_STEPS = -3.0, -1.5, 0.0, 1.5, 3.0, 6.0
_CLOSED = 10000.0
# Keeps the weights near where they started when the errors say little; in errors per squared step.
_PULL = 0.25


def tune_weights(
    model: Model, graph: Graph, examples: Sequence[Example], jobs: int | None, names: Sequence[str] = WEIGHTS
) -> tuple[SearchSettings, list[Lattice]]:
    """With the `names` tuned, and lattices that suit them. The name `beam` makes the beams grow with the LM weight."""
    start, lattices_of = model.settings.search, LatticeMaker(model, graph, examples, jobs)
    lattices: list[Lattice] = []
    axes = [name for name in names if name in _STEPS and (name != "phone_duration_weight" or model.phone_durations)]

    origin = np.zeros(len(axes))

    def at(point: np.ndarray) -> SearchSettings:
        moved = _moved(start, dict(zip(axes, point, strict=True)), model.acoustic.states)
        # A word's cost is paid early, so under a fixed beam a heavier language model would only seem worse.
        widening = max(moved.lm_weight / max(start.lm_weight, 1), 1) if "beam" in names else 1
        beams = {name: round(getattr(moved, name) * widening, 2) for name in ("beam", "lattice_beam")}
        return dataclasses.replace(moved, **beams)

    def searched(candidates: list[SearchSettings]) -> list[int]:
        return [trial.total.errors for trial in run_trials(model, graph, examples, candidates, jobs)]

    def errors(center: np.ndarray, points: np.ndarray) -> list[int]:
        candidates = list(map(at, points))
        if start.rescore:  # its second pass is no rescoring of a lattice
            return searched(candidates)
        nonlocal origin
        if not lattices or (np.abs(center - origin) > [_SERVING_STEPS.get(name, 1.3) for name in axes]).any():
            lattices.clear()
            lattices.extend(lattices_of(at(origin := center)))
        return np.sum(
            [_errors_on(model, *pair, candidates) for pair in zip(lattices, examples, strict=True)], axis=0
        ).tolist()

    best = at(minimize_noisy(errors, len(axes), 0 if start.rescore else _FURTHER_POINTS))
    if graph.letters and "new_word_penalty" in names:
        best, lattices = _with_new_word_penalty(best, searched), []
    return best, lattices or lattices_of(best)


def _errors_on(model: Model, lattice: Lattice, example: Example, candidates: Sequence[SearchSettings]) -> list[int]:
    @functools.cache
    def count(route: bytes) -> int:
        heard = lattice.words_of(np.frombuffer(route, np.int64))
        return count_errors(example.words, model.lexicon.canonical(heard)).errors

    return [count(route.tobytes()) for route in best_routes_under(lattice, candidates)]


def _with_new_word_penalty(
    start: SearchSettings, errors: Callable[[list[SearchSettings]], list[int]]
) -> SearchSettings:
    """It sets the share of new words, down to none where they only add errors. Neighbours' counts steady each other."""
    center = start.new_word_penalty if start.new_word_penalty < _CLOSED else 0.0
    penalties = [*(round(center + step * start.lm_weight, 2) for step in _NEW_WORD_STEPS), _CLOSED]
    candidates = [dataclasses.replace(start, new_word_penalty=min(each, _CLOSED)) for each in penalties]
    *counts, closed = errors(candidates)
    smooth = np.convolve(np.pad(counts, 1, "edge"), [0.25, 0.5, 0.25], "valid") + _PULL * np.abs(_NEW_WORD_STEPS)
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
        fresh = center + np.vstack([corners, scattered, np.zeros(dimensions), *([] if round_number else [1.2 * axes])])
        points, values = np.vstack([points, fresh]), np.append(values, errors(center, fresh))
        # Points that are far off, or far worse than chance explains, say little about the valley's floor.
        excess = (values - values.min()) / (2 * np.sqrt(values.min() + 1))
        trust = np.exp(-np.square(points - center).sum(axis=1) / 8) / np.sqrt(1 + excess**2)
        terms = _quadratic_terms(points - center)
        ridge = 0.05 * np.diag([0] + [1] * (terms.shape[1] - 1))
        fit = np.linalg.lstsq(np.vstack([terms * trust[:, None], ridge]), np.append(values * trust, ridge[0]))[0]
        pull = _PULL * np.square(center + offsets).sum(axis=1)
        expected = moved_terms @ fit + pull
        center = center + (move := offsets[expected.argmin()])
        if np.abs(move).max() < 0.9 or expected[len(offsets) // 2] - expected.min() < 1:  # under one error to gain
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
    moved, penalty = rebalanced(start, lm_weight, duration_weight, states), start.insertion_penalty
    if "insertion_penalty" in steps:
        penalty = moved.insertion_penalty + _STEPS["insertion_penalty"] * steps["insertion_penalty"] * max(
            start.lm_weight, 1
        )
    penalty = round(float(np.clip(penalty, -10000, 10000)), 2)
    return dataclasses.replace(moved, phone_duration_weight=phone_weight, insertion_penalty=penalty)
