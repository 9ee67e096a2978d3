"""Growing the decision trees that tie output distributions and, separately, duration distributions.

State j of a triphone has an output distribution b_j(o) and a duration distribution p_j(d). Most
triphones are too rare to have their own, and many never occur in training. A binary tree of
questions about the context ("is the left phone one of m, n, ng?") therefore leads each context to a
leaf, and all the contexts in a leaf share one distribution. The notation and the equation numbers
here are those of Oura et al., "A fully consistent hidden semi-Markov model-based speech recognition
system".

How a tree is grown
-------------------

One E-step gathers statistics for each state j of each context in the training data:

    outputs     Σ γ,  Σ γ·o,  Σ γ·o²     γ is the posterior of being in j at a frame
    durations   Σ χ,  Σ χ·d,  Σ χ·d²     χ_{t0,t1}(j) is the posterior of being in j from frame t0
                                         to frame t1 exactly, and d = t1 − t0 + 1 (Eq. 16)

Statistics add. So for any set S of contexts, their sum gives the one distribution that fits S best,
and with it the log likelihood L(S) of the data in S, without another pass over the speech. For
Gaussian durations, that distribution is N(d | ξ_j, σ_j²) by Eqs. 14 and 15. Other families also use
Σ χ·log d and Σ χ·(log d)².

The root holds all the contexts of one phone. Each question q divides a node S in two, and gains

    Δ(q) = L(S_yes) + L(S_no) − L(S).

Of the questions that leave enough data on both sides, the one with the largest gain is taken. The
node is split, and its halves are treated in the same way, if

    Δ(q) > c · (P / 2) · log Γ,

where a split adds P parameters, Γ is the count at the root and c is a weight. This is the minimum
description length (MDL) criterion of Shinoda and Watanabe, "Acoustic modeling based on the MDL
criterion". `criteria.py` has it, and a cross-validated alternative that needs no weight.

Why durations have their own trees
----------------------------------

The contexts that lengthen a phone are not those that change its spectrum. A vowel's first state may
take its sound from the consonant before it, and its length from whether a pause follows. Durations
that borrowed the output trees (Fig. 3(a)) would be split where they do not differ, and left
together where they do. So the two are clustered independently (section 2.2, Fig. 3(b)):

                  one tree for each    a leaf holds                Γ counts    P for Gaussians
    outputs       state of a phone     b_j(o), of K dimensions     frames      2K
    durations     phone                p_j(d) of all its N states  segments    2N

A duration tree thus treats the durations of a phone's states as one vector of N independent
dimensions. It is then copied for each state, so that both kinds of tree are stored as a `Forest`.
Silence and noise are never split.
"""

from __future__ import annotations

import numpy as np

from ...acoustic.tree import Forest
from ...lexicon.phones import CENTER, FIRST_SPEECH
from .criteria import SplitCriterion
from .questions import Questions

# A context with no larger a count than this is treated as unseen.
_MIN_CONTEXT_COUNT = 0.05
# The root's count is taken to be at least this, so that the MDL threshold stays positive.
_MIN_ROOT_COUNT = 2


def grow_state_trees(
    contexts: np.ndarray,
    statistics: np.ndarray,
    phones: int,
    questions: Questions,
    criterion: SplitCriterion,
) -> Forest:
    """Grow a tree for each state of each phone, as output distributions have.

    Args:
        contexts: The contexts that occur in training, (contexts, 4).
        statistics: Their statistics, (contexts, states, ...), in the form that `criterion` takes.
        phones: The number of phones.
        questions: What the nodes may ask.
        criterion: What decides whether a node is split, and by which question.
    """
    states = statistics.shape[1]
    builder = _ForestBuilder(questions, criterion)
    roots = np.zeros((phones, states), np.int32)

    for phone in range(phones):
        if phone >= FIRST_SPEECH:
            rows = np.flatnonzero(contexts[:, CENTER] == phone)
        else:
            rows = np.zeros(0, np.intp)  # Without data, silence and noise stay single leaves.
        answers = questions.answers(contexts[rows])
        for state in range(states):
            roots[phone, state] = builder.grow_tree(answers, statistics[rows, state])

    return builder.forest(roots)


def grow_phone_trees(
    contexts: np.ndarray,
    statistics: np.ndarray,
    states: int,
    phones: int,
    questions: Questions,
    criterion: SplitCriterion,
) -> Forest:
    """Grow one tree for each phone, as durations have, and copy it for each of its `states`.

    The arguments are those of `grow_state_trees`, except that `statistics` are (contexts, ...):
    the criterion judges all the states of a context together.
    """
    phone_trees = grow_state_trees(contexts, statistics[:, None], phones, questions, criterion)
    node_count = len(phone_trees.slots)
    leaf_count = phone_trees.leaf_count

    def renumber(links: np.ndarray, state: int) -> np.ndarray:
        """Make links lead to the nodes and leaves of a state's own copy."""
        return np.where(links >= 0, links + state * node_count, links - state * leaf_count)

    return Forest(
        roots=np.hstack([renumber(phone_trees.roots, state) for state in range(states)]),
        slots=np.tile(phone_trees.slots, states),
        members=np.tile(phone_trees.members, (states, 1)),
        children=np.vstack([renumber(phone_trees.children, state) for state in range(states)]),
    )


class _ForestBuilder:
    """Grows trees one after another, and numbers their nodes and leaves as a `Forest` does.

    Its methods take the contexts in one node. `answers`, of shape (questions, contexts), says how
    each context answers each question, and `statistics` are of shape (contexts, ...).
    """

    def __init__(self, questions: Questions, criterion: SplitCriterion) -> None:
        self._questions = questions
        self._criterion = criterion
        self._node_questions: list[int] = []
        self._node_children: list[list[int]] = []
        self._leaf_count = 0

    def grow_tree(self, answers: np.ndarray, statistics: np.ndarray) -> int:
        """Add a tree over these contexts, and return the link to its root."""
        counts = self._criterion.count(statistics)
        threshold = self._criterion.penalty * np.log(max(counts.sum(), _MIN_ROOT_COUNT))

        # Answers become 0 and 1, so that one matrix product sums the yes side of every question.
        seen = counts > _MIN_CONTEXT_COUNT
        return self._grow_node(answers[:, seen].astype(np.float64), statistics[seen], threshold)

    def forest(self, roots: np.ndarray) -> Forest:
        """Return the trees grown so far, given the links to their roots, (phones, states)."""
        return Forest(
            roots=roots,
            slots=self._questions.slots[self._node_questions],
            members=self._questions.members[self._node_questions],
            children=np.array(self._node_children, np.int32).reshape(-1, 2),
        )

    def _grow_node(self, answers: np.ndarray, statistics: np.ndarray, threshold: float) -> int:
        """Make these contexts a leaf or split them recursively, and return the link to them."""
        question = self._best_question(answers, statistics, threshold)
        if question is None:
            leaf = self._leaf_count
            self._leaf_count += 1
            return -1 - leaf

        # The node takes its number before its children do, so links always lead forwards.
        node = len(self._node_questions)
        self._node_questions.append(question)
        self._node_children.append([])

        is_yes = answers[question] == 1
        for side in (~is_yes, is_yes):
            child = self._grow_node(answers[:, side], statistics[side], threshold)
            self._node_children[node].append(child)
        return node

    def _best_question(
        self, answers: np.ndarray, statistics: np.ndarray, threshold: float
    ) -> int | None:
        """Return the question with the largest gain, or None if no gain exceeds `threshold`."""
        criterion = self._criterion
        counts = criterion.count(statistics)
        yes_counts = answers @ counts
        smaller_side = np.minimum(yes_counts, counts.sum() - yes_counts)
        candidates = np.flatnonzero(smaller_side >= max(criterion.min_count, _MIN_CONTEXT_COUNT))
        if not len(candidates):
            return None

        # Score both sides of every candidate, and the unsplit node, in one call.
        unsplit = statistics.sum(axis=0, keepdims=True)
        yes = np.tensordot(answers[candidates], statistics, axes=1)
        scores = criterion.log_likelihood(np.concatenate([yes, unsplit - yes, unsplit]))
        yes_scores = scores[: len(candidates)]
        no_scores = scores[len(candidates) : -1]
        gains = yes_scores + no_scores - scores[-1]

        if gains.max() > threshold:
            return int(candidates[gains.argmax()])
        return None
