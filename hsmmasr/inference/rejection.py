"""The probability that a grammar's nearest sentence is what was spoken.

A search under a grammar always finds some sentence, and its lattice holds few competitors that
could show the sentence to be wrong. So the sentence is compared with the best path of a free loop
of phones, which can follow any speech. A logistic regression weighs how the two paths differ, and
how usual the sentence's durations are.
"""

from __future__ import annotations

import numpy as np

from ..graph.graph import Graph
from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..model.model import Model
from ..search.lattice.confidence import ScoredLattice
from ..search.lattice.paths import nbest_paths
from ..search.path import GraphPath, StateSegments, state_margins, states_of
from ..search.result import duration_misfits

# The kinds of evidence, and their weights in a model that has none of its own. These are a fit to
# equally many clips for each English model, one of Gaussians and one with a network. Model files
# store weights by the same names.
DEFAULT_REJECTION_WEIGHTS = {
    "grammar: constant": 2.45,
    "grammar: gap": -5.5,
    "grammar: widest gap": -1.56,
    "grammar: frames": -0.1,
    "grammar: other phones": -2.36,
    "grammar: speech in pauses": -2.92,
    "grammar: pauses in speech": -3.11,
    "grammar: state durations": -7.44,
    "grammar: length": -0.64,
    "grammar: posterior": 5.3,
}

# The widest gap between the two paths' scores is a mean over this long a window.
_GAP_WINDOW_SECONDS = 0.15
# A sentence with more phones than this counts as no longer.
_MAX_LENGTH_PHONES = 12
# A word with a lower confidence is more likely wrong than right.
_MIN_WORD_CONFIDENCE = 0.5
# The sentence without such words is looked for among so many of the best paths.
_NBEST_COUNT = 30


def path_without_unsure_words(scored: ScoredLattice) -> np.ndarray:
    """Return the path that has just those of the best path's words that are probably right.

    If that would be none, or the grammar has no such sentence, return the best path itself.
    """
    lattice = scored.lattice
    is_sure = scored.confidences(scored.hypothesis) >= _MIN_WORD_CONFIDENCE
    if is_sure.all() or not is_sure.any():
        return scored.best_path

    sure_words = lattice.words_of(scored.hypothesis[is_sure])
    for path in nbest_paths(lattice, scored.scores, _NBEST_COUNT):
        if lattice.words_of(path) == sure_words:
            return path
    return scored.best_path


def acceptance_probability(
    scored: ScoredLattice, path: np.ndarray, loop_graph: Graph, loop_path: GraphPath
) -> float:
    """Return the probability that the sentence on a lattice's `path` was spoken.

    `loop_path` is the best path through `loop_graph`, the phone loop, for the same frames.
    """
    calibration = scored.model.calibration or {}
    weights = [calibration.get(name, weight) for name, weight in DEFAULT_REJECTION_WEIGHTS.items()]
    log_odds = rejection_evidence(scored, path, loop_graph, loop_path) @ weights
    return round(float(0.5 + 0.5 * np.tanh(log_odds / 2)), 4)  # The logistic function.


def rejection_evidence(
    scored: ScoredLattice, path: np.ndarray, loop_graph: Graph, loop_path: GraphPath
) -> np.ndarray:
    """Return the regression's inputs, one for each name in DEFAULT_REJECTION_WEIGHTS.

    Acoustic scores are per frame, and in units of the filler's penalty.
    """
    from rapidfuzz.distance import Levenshtein  # Only a grammar needs it.

    model = scored.model
    graph = scored.lattice.graph
    sentence_path = scored.lattice.path(path, scored.weights)
    states = states_of(graph, sentence_path)
    loop_states = states_of(loop_graph, loop_path)

    # Lay out both paths frame by frame. An unfinished one may have another length.
    margins, phones = _by_frame(states, state_margins(graph, sentence_path))
    loop_margins, loop_phones = _by_frame(loop_states, state_margins(loop_graph, loop_path))
    loop_margins = np.resize(loop_margins, len(phones))
    loop_phones = np.resize(loop_phones, len(phones))

    # Where does each path have speech?
    in_sentence = phones != SILENCE
    in_loop = loop_phones >= FIRST_SPEECH
    sentence_frames = max(int(np.count_nonzero(in_sentence)), 1)
    speech_frames = max(int(np.count_nonzero(in_sentence | in_loop)), 1)

    # How much better does the loop fit, over all the speech and at worst?
    gaps = (loop_margins - margins) / model.filler_penalty
    window = round(_GAP_WINDOW_SECONDS * model.front_end.analyzer.frame_rate)
    mean_gap = gaps.sum() / speech_frames
    widest_gap = np.convolve(gaps, np.ones(window)).max() / window

    misfits = 1 - margins[in_sentence] / model.filler_penalty
    sequence = _phone_sequence(states)
    loop_sequence = _phone_sequence(loop_states)
    word_posteriors = scored.word_posteriors[scored.lattice.without_pauses(path)]

    evidence = {
        "grammar: constant": 1,
        "grammar: gap": np.sqrt(max(mean_gap, 0)),
        "grammar: widest gap": np.sqrt(max(widest_gap, 0)),
        "grammar: frames": misfits.sum() / sentence_frames,
        "grammar: other phones": Levenshtein.normalized_distance(sequence, loop_sequence),
        "grammar: speech in pauses": np.count_nonzero(in_loop & ~in_sentence) / speech_frames,
        "grammar: pauses in speech": np.count_nonzero(in_sentence & ~in_loop) / sentence_frames,
        "grammar: state durations": _mean_duration_misfit(model, states),
        "grammar: length": np.log(np.clip(len(sequence), 1, _MAX_LENGTH_PHONES)),
        "grammar: posterior": word_posteriors.min(initial=1),
    }
    return np.array([evidence[name] for name in DEFAULT_REJECTION_WEIGHTS])


def _by_frame(states: StateSegments, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's share of its state's margin over the filler, and each frame's phone."""
    lengths = states.lengths
    return np.repeat(margins / lengths, lengths), np.repeat(states.labels["phone"], lengths)


def _phone_sequence(states: StateSegments) -> list[int]:
    """Return the phones of these states, without silence."""
    labels = states.labels
    return labels["phone"][(labels["state"] == 0) & (labels["phone"] != SILENCE)].tolist()


def _mean_duration_misfit(model: Model, states: StateSegments) -> float:
    """Return how unusual the durations of the states outside pauses are, on average."""
    is_speech = states.labels["phone"] != SILENCE
    rows = states.labels["duration"][is_speech]
    misfits = duration_misfits(model.wide_table, rows, states.lengths[is_speech])
    return misfits.sum() / max(len(misfits), 1)
