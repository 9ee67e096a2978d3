"""Growing decision trees on synthetic statistics, in which the right split is known."""

import itertools

import numpy as np
import pytest

from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.lexicon.phones import LEFT, RIGHT
from hsmmasr.training.tying.clustering import grow_phone_trees, grow_state_trees
from hsmmasr.training.tying.criteria import (
    cross_validated_outputs,
    duration_criterion,
    output_criterion,
)
from hsmmasr.training.tying.questions import Questions, derived_questions

PHONE_COUNT = 6
# Phone 2 between every pair of the phones 2 to 5, always at the same position in its word.
CONTEXTS = np.array(
    [(left, 2, right, 3) for left, right in itertools.product(range(2, 6), repeat=2)]
)
SEEN_CONTEXTS = CONTEXTS[:-1]
# Of these sets, only [2, 3] parts the phones below 4 from the others.
QUESTIONS = Questions.from_sets(
    list(itertools.product((LEFT, RIGHT), ([2, 4], [2, 3], [5]))), PHONE_COUNT
)


def gaussian_statistics(frames):
    """Sum frames of shape (..., frames, dimension) into [count, Σx, Σx², absent frames]."""
    ones = np.ones((*frames.shape[:-1], 1))
    return np.concatenate([ones, frames, frames**2, np.zeros_like(ones)], axis=-1).sum(axis=-2)


@pytest.fixture(scope="module")
def statistics():
    """The output statistics of one state, and the duration moments of two, in each seen context.

    The sound of phone 2 depends on its left neighbour, and its duration on its right one.
    """
    random = np.random.default_rng(2)
    frames = random.normal(size=(len(SEEN_CONTEXTS), 1, 200, 2))
    frames[SEEN_CONTEXTS[:, LEFT] >= 4] += 3

    moments = []
    for right in SEEN_CONTEXTS[:, RIGHT]:
        durations = random.integers(3, 7, 100).astype(float)
        if right >= 4:
            durations += 4
        moments.append([moments_of(durations).sum(axis=0)] * 2)
    return {"outputs": gaussian_statistics(frames), "durations": np.array(moments)}


def grow_output_trees(outputs, mdl_weight):
    criterion = output_criterion(floor=np.full(2, 0.01), weight=mdl_weight, min_frames=10)
    return grow_state_trees(SEEN_CONTEXTS, outputs, PHONE_COUNT, QUESTIONS, criterion)


def assert_split_only_by(forest, slot):
    """Check that each state has two leaves, by whether that neighbour is below phone 4.

    The last context was not seen in training, and must join the others of its kind.
    """
    leaves = forest.leaves(CONTEXTS)
    state_count = leaves.shape[1]
    assert len(np.unique(leaves)) == 2 * state_count

    shares_leaf_with_unseen = leaves[:, 0] == leaves[-1, 0]
    np.testing.assert_array_equal(shares_leaf_with_unseen, CONTEXTS[:, slot] >= 4)


def test_output_trees_split_by_what_changes_the_sound(statistics):
    forest = grow_output_trees(statistics["outputs"], mdl_weight=1.0)

    assert_split_only_by(forest, LEFT)


def test_duration_trees_split_by_what_changes_the_duration(statistics):
    criterion = duration_criterion("gaussian", states=2, floor=0.1, weight=1.0, min_segments=10)

    forest = grow_phone_trees(
        SEEN_CONTEXTS,
        statistics["durations"],
        states=2,
        phones=PHONE_COUNT,
        questions=QUESTIONS,
        criterion=criterion,
    )

    assert_split_only_by(forest, RIGHT)


def test_a_large_mdl_weight_prevents_any_split(statistics):
    forest = grow_output_trees(statistics["outputs"], mdl_weight=1e3)

    assert len(forest.slots) == 0


def test_cross_validation_splits_on_a_real_difference_and_stops_there():
    # Each context has one state, five folds, and 30 frames of eight dimensions in each fold.
    frames = np.random.default_rng(10).normal(size=(len(CONTEXTS), 1, 5, 30, 8))
    frames[CONTEXTS[:, LEFT] >= 4] += 1
    outputs = gaussian_statistics(frames)
    criterion = cross_validated_outputs(outputs, min_frames=1)

    forest = grow_state_trees(CONTEXTS, outputs, PHONE_COUNT, QUESTIONS, criterion)

    assert forest.slots.tolist() == [LEFT]
    assert np.flatnonzero(forest.members[0]).tolist() == [2, 3]


def test_derived_questions_group_phones_that_sound_alike():
    # Each phone has one state, with ten frames of unit variance around its mean.
    means = [0, 0.1, 5, 5.2, 20, 20.1]
    outputs = 10 * np.array([[[1, mean, mean**2 + 1, 0]] for mean in means])
    criterion = output_criterion(floor=np.array([0.01]), weight=1, min_frames=0)

    questions = derived_questions(outputs, criterion.log_likelihood)

    phone_sets = {tuple(sorted(phones)) for _, phones in questions}
    assert phone_sets >= {(0, 1), (2, 3), (4, 5), (0, 1, 2, 3)}
