"""Choosing the LM weight, the duration weight and the insertion penalty on held-out speech.

Error counts are a noisy, stepped function of the weights, and the single best point of a grid is mostly luck.
So a quadratic surface is fitted to all the points tried, and its lowest point is taken.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..config.settings import SearchSettings
from ..config.weights import rebalanced
from ..graph.graph import Graph
from ..model.model import Model
from .error_counts import count_errors
from .trials import Example, Trial, run_trials

WEIGHTS = ("lm_weight", "duration_weight", "insertion_penalty", "new_word_penalty")
# One step multiplies the LM weight by 1.4 or the duration weight by 1.7, or adds 1.5 LM weights to the penalty.
_STEPS = {"lm_weight": 1.4, "duration_weight": 1.7, "insertion_penalty": 1.5}
_ACTIVE = 150, 300, 600, 1200, 2400
_HARMLESS_SHARE = 0.1
_ROUNDS = 6
# In LM weights, from the penalty so far.
_NEW_WORD_STEPS = -3.0, -1.5, 0.0, 1.5, 3.0, 6.0
_CLOSED = 10000.0
# A design starts with four points that lie far apart on every axis. Most short recordings come out the same at all.
_PROBES = 4
# Keeps the weights near where they started when the errors say little; in errors per squared step.
_PULL = 0.25


def tune_weights(
    model: Model, graph: Graph, examples: Sequence[Example], jobs: int | None, names: Sequence[str] = WEIGHTS
) -> Trial:
    """How the examples fare with the `names` tuned."""
    narrow = _narrowest_search(model, graph, examples, jobs) if names else model.settings.search
    axes = [name for name in names if name in _STEPS]

    def at(point: np.ndarray) -> SearchSettings:
        return _moved(narrow, dict(zip(axes, point, strict=True)), model.acoustic.states)

    def errors(candidates: list[SearchSettings], probes: int = 0) -> list[int]:
        return [trial.total.errors for trial in run_trials(model, graph, examples, candidates, jobs, probes=probes)]

    best = at(minimize_noisy(lambda points: errors([at(point) for point in points], _PROBES), len(axes)))
    if graph.letters and "new_word_penalty" in names:
        best = _with_new_word_penalty(best, errors)
    best = dataclasses.replace(best, max_active=model.settings.search.max_active)
    return run_trials(model, graph, examples, [best], jobs)[0]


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


def _narrowest_search(model: Model, graph: Graph, examples: Sequence[Example], jobs: int | None) -> SearchSettings:
    """Tuning decodes dozens of times, so it uses the fewest active hypotheses that hardly change the results, up to
    a limit.
    """
    full, sample = model.settings.search, examples[::2]
    sizes = [size for size in _ACTIVE if size <= full.max_active / 2]
    exact, *trials = run_trials(
        model, graph, sample, [full, *(dataclasses.replace(full, max_active=n) for n in sizes)], jobs
    )
    for trial in trials:
        changed = sum(count_errors(*pair).errors for pair in zip(exact.hypotheses, trial.hypotheses, strict=True))
        if changed <= _HARMLESS_SHARE * exact.total.errors:
            return trial.settings
    return trials[-1].settings if trials else full


def minimize_noisy(errors: Callable[[np.ndarray], Sequence[float]], dimensions: int) -> np.ndarray:
    """Try a design of points around the centre, move to the fitted minimum, and repeat while that is far away."""
    center, points, values = np.zeros(dimensions), np.zeros((0, dimensions)), np.zeros(0)
    if not dimensions:
        return center
    corners = 0.8 * np.array(sorted(itertools.product((-1, 1), repeat=dimensions), key=math.prod))
    axes = np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    offsets = np.array(list(itertools.product(np.linspace(-1.2, 1.2, 13), repeat=dimensions)))
    for round_number in range(_ROUNDS):
        fresh = center + np.vstack([corners, np.zeros(dimensions), *([] if round_number else [1.2 * axes])])
        points, values = np.vstack([points, fresh]), np.append(values, errors(fresh))
        # Points that are far off, or far worse than chance explains, say little about the valley's floor.
        excess = (values - values.min()) / (2 * np.sqrt(values.min() + 1))
        trust = np.exp(-np.square(points - center).sum(axis=1) / 8) / np.sqrt(1 + excess**2)
        terms = _quadratic_terms(points - center)
        ridge = 0.05 * np.diag([0] + [1] * (terms.shape[1] - 1))
        fit = np.linalg.lstsq(np.vstack([terms * trust[:, None], ridge]), np.append(values * trust, ridge[0]))[0]
        pull = _PULL * np.square(center + offsets).sum(axis=1)
        move = offsets[(_quadratic_terms(offsets) @ fit + pull).argmin()]
        center = center + move
        if np.abs(move).max() < 0.9:
            break
    return center


def _quadratic_terms(points: np.ndarray) -> np.ndarray:
    padded = np.hstack([np.ones((len(points), 1)), points])
    first, second = np.triu_indices(padded.shape[1])
    return padded[:, first] * padded[:, second]


def _moved(start: SearchSettings, steps: dict[str, float], states: int) -> SearchSettings:
    """Steps in the two weights are rebalanced, so that they run along the valley of the errors and not across it."""
    lm_weight, duration_weight = (
        round(float(min(max(getattr(start, name), 0.1) * _STEPS[name] ** steps[name], 1000)), 2)
        if name in steps
        else getattr(start, name)
        for name in WEIGHTS[:2]
    )
    moved, penalty = rebalanced(start, lm_weight, duration_weight, states), start.insertion_penalty
    if "insertion_penalty" in steps:
        penalty = moved.insertion_penalty + _STEPS["insertion_penalty"] * steps["insertion_penalty"] * max(
            start.lm_weight, 1
        )
    return dataclasses.replace(moved, insertion_penalty=round(float(np.clip(penalty, -10000, 10000)), 2))
