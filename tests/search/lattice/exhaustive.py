"""What a lattice should hold, found by brute force."""

from collections import defaultdict

import numpy as np

from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.sections import LatticeLimits
from tests.search.test_search import EXACT, random_scores, setup


def sentence_scores(model, graph, scores, settings, beam):
    """The best score of each word sequence within `beam` of the best, over all paths and all durations."""
    table, frames, arcs = model.duration_table, len(scores), graph.arcs
    sums = np.vstack([np.zeros(scores.shape[1]), np.cumsum(scores, axis=0, dtype=float)])

    def moves(frame, state):
        for arc in arcs[graph.first[2 * state] : graph.first[2 * state + 2]]:
            word, label = (
                graph.words[arc["output"] - 1 : arc["output"]],
                graph.labels.table[arc["input"]],
            )
            gain = -settings.lm_weight * float(arc["cost"]) - settings.insertion_penalty * len(word)
            if not arc["input"]:
                yield frame, int(arc["target"]), word, gain
                continue
            lengths = np.arange(1, frames - frame + 1)
            own = settings.duration_weight * table.score(
                np.full(len(lengths), label["duration"]), lengths
            )
            own += sums[frame + lengths, label["senone"]] - sums[frame, label["senone"]]
            yield from (
                (frame + d, int(arc["target"]), word, gain + own[d - 1])
                for d in lengths[own > -np.inf].tolist()
            )

    known = {}

    def endings(frame, state):
        if (frame, state) not in known:
            found = defaultdict(lambda: -np.inf)
            if frame == frames and np.isfinite(graph.finals[state]):
                found[()] = -settings.lm_weight * float(graph.finals[state])
            for end, target, word, gain in moves(frame, state):
                for words, score in endings(end, target).items():
                    found[word + words] = max(found[word + words], gain + score)
            best = max(found.values(), default=0)
            known[frame, state] = {
                words: score for words, score in found.items() if score >= best - beam
            }
        return known[frame, state]

    return endings(0, graph.start)


def small_lattice(seed, frames=24, beam=7):
    """A model, a lattice whose paths can be listed, and its links' scores."""
    random, model, _, graph = setup(seed, "gaussian")
    scores = random_scores(random, graph, frames) / 3
    lattice = Decoder(model, graph, EXACT).lattice(lambda: [scores], None, LatticeLimits(beam))[0]
    assert len(lattice.links) > 8
    return model, lattice, lattice.scores(EXACT)


def all_routes(lattice, node=0):
    if node == len(lattice.frames) - 1:
        yield []
    for link in np.flatnonzero(lattice.links["source"] == node):
        yield from ([link, *rest] for rest in all_routes(lattice, lattice.links["target"][link]))


def lattice_sentences(lattice, scores, beam):
    """As `sentence_scores`, for the paths of a lattice."""
    endings = [defaultdict(lambda: -np.inf) for _ in lattice.frames]
    endings[-1][()] = 0.0
    for link, gain in zip(lattice.links[::-1], scores[::-1], strict=True):
        word, after = (
            (lattice.text_of(link["word"]),) if link["word"] else (),
            endings[link["target"]],
        )
        best = max(after.values())
        for words, score in after.items():
            if score >= best - beam:
                endings[link["source"]][word + words] = max(
                    endings[link["source"]][word + words], gain + score
                )
    best = max(endings[0].values())
    return {words: score for words, score in endings[0].items() if score >= best - beam}
