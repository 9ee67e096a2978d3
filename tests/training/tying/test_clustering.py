import itertools

import numpy as np

from hsmmasr.distributions.duration_family import moments_of
from hsmmasr.lexicon.phones import LEFT, RIGHT
from hsmmasr.training.tying.clustering import grow_phone_trees, grow_state_trees
from hsmmasr.training.tying.criteria import duration_criterion, output_criterion
from hsmmasr.training.tying.questions import Questions, derived_questions


def test_outputs_and_durations_get_separate_trees_that_serve_unseen_contexts():
    """The sound of phone 2 depends on its left neighbour, and its length on its right one."""
    random = np.random.default_rng(2)
    contexts = np.array(
        [(left, 2, right, 3) for left, right in itertools.product(range(2, 6), repeat=2)]
    )
    seen = contexts[:-1]
    frames = (
        random.normal(size=(len(seen), 1, 200, 2)) + 3 * (seen[:, LEFT] >= 4)[:, None, None, None]
    )
    ones = np.ones((len(seen), 1, 200, 1))
    outputs = np.concatenate([ones, frames, frames**2, 0 * ones], axis=-1).sum(axis=2)
    lengths = [random.integers(3, 7, 100) + 4 * (right >= 4) for right in seen[:, RIGHT]]
    moments = np.array([[moments_of(each.astype(float)).sum(axis=0)] * 2 for each in lengths])
    sets = [(slot, phones) for slot in (LEFT, RIGHT) for phones in ([2, 4], [2, 3], [5])]
    questions = Questions.from_sets(sets, 6)

    output_tree = grow_state_trees(
        seen, outputs, 6, questions, output_criterion(np.full(2, 0.01), 1.0, 10)
    )
    duration_tree = grow_phone_trees(
        seen, moments, 2, 6, questions, duration_criterion("gaussian", 2, 0.1, 1.0, 10)
    )

    for tree, slot in ((output_tree, LEFT), (duration_tree, RIGHT)):
        leaves = tree.leaves(contexts)
        assert len(np.unique(leaves)) == 2 * leaves.shape[1]
        assert ((leaves[:, 0] == leaves[-1, 0]) == (contexts[:, slot] >= 4)).all()
    assert not len(
        grow_state_trees(
            seen, outputs, 6, questions, output_criterion(np.full(2, 0.01), 1e3, 10)
        ).slots
    )


def test_questions_group_phones_that_sound_alike():
    means = np.array([0, 0.1, 5, 5.2, 20, 20.1])[:, None, None]
    statistics = 10 * np.concatenate([means**0, means, means**2 + 1, 0 * means], axis=-1)
    found = derived_questions(statistics, output_criterion(np.array([0.01]), 1, 0).log_likelihood)
    assert {(0, 1), (2, 3), (4, 5), (0, 1, 2, 3)} <= {tuple(sorted(phones)) for _, phones in found}
