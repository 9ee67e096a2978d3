"""The expected ends of states, against a sum over all segmentations."""

import itertools

import numpy as np
import pytest

from hsmmasr.acoustic.durations import DurationTable
from hsmmasr.graph.labels import LABEL
from hsmmasr.search import soft_boundaries
from hsmmasr.search.path import StateSegments


@pytest.mark.parametrize("reach", [2, 25])
def test_expected_ends_equal_those_over_all_segmentations(reach, monkeypatch):
    monkeypatch.setattr(soft_boundaries, "_REACH_FRAMES", reach)
    random = np.random.default_rng(reach)
    scores = random.normal(0, 3, (14, 3)).astype(np.float32)
    table = DurationTable(
        log_p=random.normal(size=(2, 5)),
        loops=np.array([False, True]),
        log_stay=np.full(2, -0.2),
        log_leave=np.full(2, -1.7),
    )
    labels = np.zeros(4, LABEL)
    labels["senone"] = [0, 2, 1, 0]
    labels["duration"] = [1, 0, 0, 1]
    best_ends = np.array([3, 7, 9, 14])
    states = StateSegments(labels, np.append(0, best_ends[:-1]), best_ends)

    weights = {}
    for cuts in itertools.combinations(range(1, 14), 3):
        ends = np.array([*cuts, 14])
        lengths = np.diff(ends, prepend=0)
        score = scores[range(14), labels["senone"].repeat(lengths)].sum()
        score += table.score(labels["duration"], lengths).sum()
        weights[tuple(ends)] = np.exp(0.3 * score) * (np.abs(ends - best_ends).max() <= reach)

    ends = soft_boundaries.expected_ends(states, np.split(scores, [4, 5, 11]), table, 0.3)

    expected = np.average(list(weights), axis=0, weights=list(weights.values()))
    np.testing.assert_allclose(ends, expected, rtol=1e-5)
