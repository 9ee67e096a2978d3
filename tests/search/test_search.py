import dataclasses
import itertools

import numpy as np
import pytest

from hsmmasr.config.settings import SearchSettings
from hsmmasr.distributions.durations import FAMILIES as DURATION_FAMILIES
from hsmmasr.graph.compile import build_components, compile_graph
from hsmmasr.graph.export import expanded_graph
from hsmmasr.graph.grammar import ngram_grammar, phone_pair_grammar, word_loop
from hsmmasr.graph.states import expand_durations
from hsmmasr.graph.transducer import Transducer, arc_rows
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.sections import LatticeSearch
from hsmmasr.search.path import states_of, words_of
from hsmmasr.search.result import make_result
from tests.synthetic import FAMILIES, random_model, wrap

fst = pytest.importorskip("pywrapfst")
openfst = pytest.importorskip("hsmmasr.graph.openfst.with_pynini")

# With homophones, a prefix of another word, and a second pronunciation.
WORDS = {
    "ab": {(2, 3): 1.0},
    "abb": {(2, 3): 1.0},
    "a": {(2,): 1.0},
    "cab": {(4, 2, 3): 1.0, (4, 3): 0.4},
}
EXACT = SearchSettings(
    beam=np.inf, max_active=10**8, duration_weight=1.5, lm_weight=0.7, insertion_penalty=-0.3
)


def setup(seed, family, monkeypatch=None, longest=6, states=2):
    random = np.random.default_rng(seed)
    model = wrap(random_model(random, family, states=states, longest=longest), WORDS)
    if monkeypatch:  # back-off arcs, as a large model has
        monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 0)
    sentences = [list(random.choice(list(WORDS), 3)) for _ in range(5)]
    grammar = ngram_grammar(estimate_ngrams(sentences, 3, WORDS), model.lexicon, "test")
    return random, model, grammar, compile_graph(model, grammar)


def random_scores(random, graph, frames):
    return random.normal(size=(frames, len(graph.labels.senones) + 1)).astype(np.float32) * 3


def frame_acceptor(scores):
    frame, column = np.indices(scores.shape)
    rows = arc_rows(frame, frame + 1, column + 1, column + 1, -scores)
    return openfst.to_fst(Transducer.from_rows(rows, {len(scores): 0.0}))


def shortest_path(scores, graph):
    best = fst.shortestpath(openfst.compose(frame_acceptor(scores), graph)).topsort()
    arcs = [arc for state in best.states() for arc in best.arcs(state)]
    cost = sum(float(arc.weight) for arc in arcs) + float(best.final(best.num_states() - 1))
    return (
        [arc.ilabel - 1 for arc in arcs if arc.ilabel],
        [arc.olabel for arc in arcs if arc.olabel],
        -cost,
    )


def frame_senones(graph, path):
    states = states_of(graph, path)
    return np.repeat(states.labels["senone"], states.ends - states.starts).tolist()


@pytest.mark.parametrize(("family", "seed"), list(itertools.product(FAMILIES, range(3))))
def test_unpruned_search_equals_the_shortest_path_through_the_expanded_graph(
    family, seed, monkeypatch
):
    random, model, _, graph = setup(seed, family, monkeypatch, longest=[4, 8, 16][seed])
    scores = random_scores(random, graph, 70)
    path, _ = Decoder(model, graph, EXACT).decode_scores(lambda: [scores[:9], scores[9:]])
    senones, words, score = shortest_path(
        scores, openfst.to_fst(expanded_graph(model, graph, EXACT))
    )

    assert path.score == pytest.approx(score, abs=2e-3)
    assert frame_senones(graph, path) == senones
    assert words_of(graph, path) == [graph.words[word - 1] for word in words]


@pytest.mark.parametrize("family", ["gaussian", "geometric"])
def test_the_optimized_graph_equals_the_plain_composition_of_its_parts(family, monkeypatch):
    random, model, grammar, graph = setup(5, family, monkeypatch)
    parts = build_components(model, grammar)
    whole = openfst.to_fst(grammar.transducer)
    for part in (
        parts.lexicon,
        parts.context,
        expand_durations(parts.states, graph.labels, model.duration_table),
    ):
        whole = openfst.compose(openfst.to_fst(part), whole)
    scores = random_scores(random, graph, 40)
    plain = dataclasses.replace(EXACT, duration_weight=1, lm_weight=1, insertion_penalty=0)
    path, _ = Decoder(model, graph, plain).decode_scores(lambda: [scores])
    senones, _, score = shortest_path(scores, whole)

    assert path.score == pytest.approx(score, abs=2e-3)
    assert frame_senones(graph, path) == senones


@pytest.mark.parametrize("seed", range(3))
def test_geometric_durations_equal_plain_viterbi(seed):
    random = np.random.default_rng(seed)
    model = wrap(random_model(random, "geometric", states=3), WORDS)
    graph = compile_graph(model, phone_pair_grammar(model.phone_pairs, model.lexicon.phones))
    scores = random_scores(random, graph, 50)
    settings = dataclasses.replace(EXACT, lm_weight=1, duration_weight=1, insertion_penalty=0)
    # An HMM whose states are the emitting arcs, with a transition matrix that takes in the epsilon arcs.
    arcs, sources, count = graph.arcs, graph.sources, len(graph.finals)
    closure = np.where(np.eye(count), 0, -np.inf)
    for index in [*np.flatnonzero(arcs["input"] == 0)] * 3:
        onward = closure[:, sources[index]] - arcs["cost"][index]
        closure[:, arcs["target"][index]] = np.maximum(closure[:, arcs["target"][index]], onward)
    emitting = np.flatnonzero(arcs["input"])
    labels, targets = graph.labels.table[arcs["input"][emitting]], arcs["target"][emitting]
    leave = 1 / model.acoustic.durations.parameters[labels["duration"], 0]
    enter = closure[:, sources[emitting]] - arcs["cost"][emitting]
    transitions = np.log(leave)[:, None] + enter[targets]
    np.fill_diagonal(transitions, np.log1p(-leave))
    best, pointers = enter[graph.start] + scores[0, labels["senone"]], []
    for frame in scores[1:]:
        pointers.append((best[:, None] + transitions).argmax(axis=0))
        best = (best[:, None] + transitions).max(axis=0) + frame[labels["senone"]]
    best += np.log(leave) + (closure - graph.finals).max(axis=1)[targets]
    visited = [best.argmax()]
    for pointer in reversed(pointers):
        visited.append(pointer[visited[-1]])

    path, _ = Decoder(model, graph, settings).decode_scores(lambda: [scores])
    assert path.score == pytest.approx(best.max(), abs=2e-3)
    assert frame_senones(graph, path) == labels["senone"][visited[::-1]].tolist()


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
def test_long_pruned_search_keeps_durations_in_bounds_and_its_score_true(family, monkeypatch):
    """Long enough for tokens to be collected many times."""
    random, model, _, graph = setup(1, family, monkeypatch, longest=20)
    scores = random_scores(random, graph, 20000)
    settings = dataclasses.replace(EXACT, beam=60, max_active=40)
    search = LatticeSearch(graph)
    path, remark = Decoder(model, graph, settings).decode_scores(lambda: [scores], search)
    states, durations = states_of(graph, path), model.acoustic.durations
    lengths, rows = states.ends - states.starts, states.labels["duration"]
    low, high = DURATION_FAMILIES[family].bounds(
        durations.parameters[rows], model.settings.duration.bound
    )
    speech = ~durations.loops[rows]

    assert remark is None and speech.sum() > 100 and search.mean_active < 44
    assert ((low <= lengths) & (lengths <= high))[speech].all()
    costs = (
        graph.arcs["cost"][path.arcs].sum(dtype=float)
        + graph.finals[graph.arcs["target"][path.arcs[-1]]]
    )
    expected = (
        scores[np.arange(len(scores)), frame_senones(graph, path)].sum(dtype=float)
        + settings.duration_weight * model.duration_table.score(rows, lengths).sum()
        - settings.lm_weight * costs
        - settings.insertion_penalty * len(words_of(graph, path))
    )
    assert path.score == pytest.approx(expected, abs=0.05)
    gains = scores[np.arange(len(scores)), frame_senones(graph, path)] - scores[:, -1]
    np.testing.assert_allclose(
        path.margins[np.diff(path.ends, prepend=0) > 0],
        np.add.reduceat(gains, states.starts),
        atol=0.01,
    )
    assert len(search.tokens) < 100_000


def test_arrays_grow_without_changing_the_result():
    random, model, _, graph = setup(2, "gaussian", longest=16)
    scores, decoder = random_scores(random, graph, 300), Decoder(model, graph, EXACT)
    cramped = LatticeSearch(graph)
    work = cramped._workspace
    small = {name: getattr(work, name)[:, :16].copy() for name in ("lane_scores", "lane_tokens")}
    cramped._workspace = work._replace(
        active_arcs=work.active_arcs[:2].copy(),
        entries=work.entries[:2].copy(),
        tokens=work.tokens[:20].copy(),
        **small,
    )
    expected, found = (
        decoder.decode_scores(lambda: [scores])[0],
        decoder.decode_scores(lambda: [scores], cramped)[0],
    )
    assert (found.arcs.tolist(), found.ends.tolist()) == (
        expected.arcs.tolist(),
        expected.ends.tolist(),
    )


def test_words_and_phones_get_the_times_of_their_states():
    _, model, _, graph = setup(0, "gaussian")
    scores = random_scores(np.random.default_rng(0), graph, 200)
    path, _ = Decoder(model, graph, EXACT).decode_scores(lambda: [scores])
    result = make_result("x", model, graph, path, float)
    assert len(result.words) > 3
    for word in result.words:
        inside = [phone for phone in result.phones if word.start <= phone.start < word.end]
        assert tuple(model.lexicon.phones.index(phone.text) for phone in inside) in WORDS[word.text]
        assert [word.start, *(phone.end for phone in inside)] == [
            *(phone.start for phone in inside),
            word.end,
        ]


def test_limits_widen_when_no_path_survives():
    random = np.random.default_rng(0)
    acoustic = random_model(random, longest=30)
    acoustic.durations.parameters[~acoustic.durations.loops] = 20, 1
    model = wrap(acoustic, WORDS)
    grammar = word_loop(["a"], model.lexicon, "test")
    one_word = dataclasses.replace(
        grammar, transducer=Transducer.from_rows([(0, 1, 1, 1, 0.0)], {1: 0.0})
    )
    graph = compile_graph(model, one_word)
    path, remark = Decoder(model, graph, EXACT).decode_scores(
        lambda: [random_scores(random, graph, 10)]
    )
    assert words_of(graph, path) == ["a"] and "duration bounds" in remark
