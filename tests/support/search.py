"""Small random graphs, which the search is tested on with random scores in place of audio."""

import numpy as np

from hsmmasr.config.settings import SearchSettings
from hsmmasr.graph.compile import compile_graph
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.path import states_of
from tests.support.synthetic import model_around, random_model

# Each word's pronunciations, as phone indices, with their probabilities. There are two homophones,
# a prefix of another word, and a word with a second pronunciation.
WORDS = {
    "ab": {(2, 3): 1.0},
    "abb": {(2, 3): 1.0},
    "a": {(2,): 1.0},
    "cab": {(4, 2, 3): 1.0, (4, 3): 0.4},
}

# A search without pruning. No weight is neutral, so leaving one out changes the scores.
EXACT = SearchSettings(
    beam=np.inf, max_active=10**8, duration_weight=1.5, lm_weight=0.7, insertion_penalty=-0.3
)


def random_task(seed, family, monkeypatch=None, longest=6, states=2):
    """Return a random generator, and a model, a trigram grammar and a graph drawn from it.

    Args:
        seed: The generator's seed.
        family: The name of the duration family.
        monkeypatch: If it is passed, grammars get back-off arcs, as those of large models do, for
            as long as the patch lasts.
        longest: The longest of the durations that the model is estimated from, in frames.
        states: The number of states in a phone.
    """
    if monkeypatch:
        monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 0)

    random = np.random.default_rng(seed)
    model = model_around(random_model(random, family, states=states, longest=longest), WORDS)
    sentences = [list(random.choice(list(WORDS), 3)) for _ in range(5)]
    grammar = ngram_grammar(estimate_ngrams(sentences, 3, WORDS), model.lexicon, "test")
    return random, model, grammar, compile_graph(model, grammar)


def random_scores(random, graph, frames):
    """Return acoustic scores of shape (frames, senones + 1). The last column is the filler's."""
    shape = (frames, len(graph.labels.senones) + 1)
    return random.normal(size=shape).astype(np.float32) * 3


def search_path(model, graph, scores, settings=EXACT, search=None):
    """Return the best path that the beam search finds for these scores."""
    path, _ = Decoder(model, graph, settings).decode_scores(lambda: [scores], search)
    return path


def search_lattice(model, graph, scores, limits, settings=EXACT, search=None):
    """Return the lattice that the beam search makes of these scores."""
    lattice, _ = Decoder(model, graph, settings).lattice(lambda: [scores], search, limits)
    return lattice


def frame_senones(graph, path):
    """Return a list with a path's senone at each frame."""
    states = states_of(graph, path)
    return np.repeat(states.labels["senone"], states.ends - states.starts).tolist()
