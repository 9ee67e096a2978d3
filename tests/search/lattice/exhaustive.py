"""What a lattice should hold, found by brute force.

A *sentence table* maps each sentence, a tuple of words, to the score of its best path.
"""

import functools

import numpy as np

from hsmmasr.search.lattice.sections import LatticeLimits
from tests.support.search import EXACT, random_scores, random_task, search_lattice


def within_beam(sentences, beam):
    """Return the part of a sentence table that is at most `beam` below its best score."""
    best = max(sentences.values(), default=0)
    return {words: score for words, score in sentences.items() if score >= best - beam}


def add_sentences(sentences, prefix, prefix_score, suffixes):
    """Add to a sentence table the words `prefix` followed by each entry of the table `suffixes`."""
    for suffix, suffix_score in suffixes.items():
        words = prefix + suffix
        sentences[words] = max(sentences.get(words, -np.inf), prefix_score + suffix_score)


def sentence_scores(model, graph, scores, settings, beam):
    """Return a graph's sentence table within `beam`, over all its paths and all their durations."""
    frame_count = len(scores)
    cumulative = np.vstack([np.zeros(scores.shape[1]), np.cumsum(scores, axis=0, dtype=float)])

    def segments(label, start):
        """Return each frame at which a state entered at `start` can end, paired with its score."""
        ends = np.arange(start + 1, frame_count + 1)
        acoustic = cumulative[ends, label["senone"]] - cumulative[start, label["senone"]]
        duration = model.duration_table.score(np.full(len(ends), label["duration"]), ends - start)
        totals = acoustic + settings.duration_weight * duration

        is_possible = totals > -np.inf
        return zip(ends[is_possible].tolist(), totals[is_possible].tolist(), strict=True)

    @functools.cache
    def suffixes(frame, state):
        """Return the sentence table of the paths from this frame and state to the end."""
        sentences = {}
        if frame == frame_count and np.isfinite(graph.finals[state]):
            sentences[()] = -settings.lm_weight * float(graph.finals[state])

        for arc in graph.arcs[graph.first[2 * state] : graph.first[2 * state + 2]]:
            target = int(arc["target"])
            words = ()
            arc_score = -settings.lm_weight * float(arc["cost"])
            if arc["output"]:
                words = (graph.words[arc["output"] - 1],)
                arc_score -= settings.insertion_penalty

            if arc["input"]:
                for end, score in segments(graph.labels.table[arc["input"]], frame):
                    add_sentences(sentences, words, arc_score + score, suffixes(end, target))
            else:
                add_sentences(sentences, words, arc_score, suffixes(frame, target))
        return within_beam(sentences, beam)

    return suffixes(0, graph.start)


def lattice_sentences(lattice, scores, beam):
    """Return a lattice's sentence table within `beam`. `scores` has the score of each link."""
    # Each node has the sentence table of the paths from it to the end.
    suffixes = [{} for _ in lattice.frames]
    suffixes[-1][()] = 0.0

    for link, score in zip(lattice.links[::-1], scores[::-1], strict=True):
        words = (lattice.text_of(link["word"]),) if link["word"] else ()
        onward = within_beam(suffixes[link["target"]], beam)
        add_sentences(suffixes[link["source"]], words, score, onward)
    return within_beam(suffixes[0], beam)


def all_paths(lattice, node=0):
    """Yield every path from a node to the end of the lattice, as a list of link indices."""
    if node == len(lattice.frames) - 1:
        yield []
    for link in np.flatnonzero(lattice.links["source"] == node):
        for rest in all_paths(lattice, lattice.links["target"][link]):
            yield [link, *rest]


def small_lattice(seed, frames=24, beam=7):
    """Return a lattice whose paths are few enough to list, and the scores of its links."""
    random, model, _, graph = random_task(seed, "gaussian")
    scores = random_scores(random, graph, frames) / 3
    lattice = search_lattice(model, graph, scores, LatticeLimits(beam))

    assert len(lattice.links) > 8
    return lattice, lattice.scores(EXACT)
