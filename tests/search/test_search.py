"""The beam search, against OpenFst's shortest path, plain Viterbi and its own definition."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from hsmmasr.distributions.durations import FAMILIES as DURATION_FAMILIES
from hsmmasr.graph.compile import build_components, compile_graph
from hsmmasr.graph.export import expanded_graph
from hsmmasr.graph.grammar import phone_pair_grammar, word_loop
from hsmmasr.graph.states import expand_durations
from hsmmasr.graph.transducer import Transducer, arc_rows
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.sections import LatticeSearch
from hsmmasr.search.path import states_of, words_of
from hsmmasr.search.result import make_result
from tests.support.search import (
    EXACT,
    WORDS,
    frame_senones,
    random_scores,
    random_task,
    search_path,
)
from tests.support.synthetic import FAMILIES, model_around, random_model

fst = pytest.importorskip("pywrapfst")
openfst = pytest.importorskip("hsmmasr.graph.openfst.with_pynini")

UNWEIGHTED = dataclasses.replace(EXACT, duration_weight=1, lm_weight=1, insertion_penalty=0)
PRUNED = dataclasses.replace(EXACT, beam=60, max_active=40)


def frame_acceptor(scores):
    """Return an FST with a state for each frame, and an arc to the next for each senone."""
    frames, senones = np.indices(scores.shape)
    labels = senones + 1  # Label 0 is epsilon.
    rows = arc_rows(
        sources=frames, targets=frames + 1, inputs=labels, outputs=labels, costs=-scores
    )
    return openfst.to_fst(Transducer.from_rows(rows, {len(scores): 0.0}))


def shortest_path(scores, frame_graph):
    """Return the senones, word labels and score of the best path through an FST of frames."""
    best = fst.shortestpath(openfst.compose(frame_acceptor(scores), frame_graph)).topsort()
    arcs = []
    for state in best.states():
        arcs.extend(best.arcs(state))

    senones = [arc.ilabel - 1 for arc in arcs if arc.ilabel]
    word_labels = [arc.olabel for arc in arcs if arc.olabel]
    final_cost = float(best.final(best.num_states() - 1))
    cost = sum(float(arc.weight) for arc in arcs) + final_cost
    return senones, word_labels, -cost


def epsilon_closure(graph):
    """Return the best score from each state to each other by epsilon arcs alone."""
    closure = np.full((len(graph.finals), len(graph.finals)), -np.inf)
    np.fill_diagonal(closure, 0)

    is_epsilon = graph.arcs["input"] == 0
    for _ in range(3):  # Each round extends the paths by at least one arc.
        for source, arc in zip(graph.sources[is_epsilon], graph.arcs[is_epsilon], strict=True):
            through_arc = closure[:, source] - arc["cost"]
            closure[:, arc["target"]] = np.maximum(closure[:, arc["target"]], through_arc)
    return closure


def equivalent_hmm(model, graph):
    """Return the HMM that equals a graph with geometric durations.

    Its N states are the graph's emitting arcs, and its transitions take in the epsilon arcs. The
    result is each state's senone (N,), and the logs of the initial (N,), transition (N, N) and
    final (N,) probabilities.
    """
    closure = epsilon_closure(graph)
    emitting = np.flatnonzero(graph.arcs["input"])
    arcs = graph.arcs[emitting]
    labels = graph.labels.table[arcs["input"]]

    mean_durations = model.acoustic.durations.parameters[labels["duration"], 0]
    exit_probabilities = 1 / mean_durations
    log_exits = np.log(exit_probabilities)
    # entering[s, n] is the score of getting from the graph's state s into emitting arc n.
    entering = closure[:, graph.sources[emitting]] - arcs["cost"]
    # ending[s] is the score of getting from state s to the end.
    ending = (closure - graph.finals).max(axis=1)

    initial = entering[graph.start]
    transitions = log_exits[:, None] + entering[arcs["target"]]
    np.fill_diagonal(transitions, np.log1p(-exit_probabilities))
    final = log_exits + ending[arcs["target"]]
    return labels["senone"], initial, transitions, final


def viterbi(initial, transitions, final, emissions):
    """Return the score and the states of an HMM's best path. All arguments are logs."""
    best = initial + emissions[0]
    backpointers = []
    for emission in emissions[1:]:
        candidates = best[:, None] + transitions
        backpointers.append(candidates.argmax(axis=0))
        best = candidates.max(axis=0) + emission
    best += final

    states = [best.argmax()]
    for predecessors in reversed(backpointers):
        states.append(predecessors[states[-1]])
    return best.max(), states[::-1]


@pytest.mark.parametrize(("seed", "longest"), [(0, 4), (1, 8), (2, 16)])
@pytest.mark.parametrize("family", FAMILIES)
def test_unpruned_search_equals_the_shortest_path_through_the_expanded_graph(
    family, seed, longest, monkeypatch
):
    random, model, _, graph = random_task(seed, family, monkeypatch, longest=longest)
    scores = random_scores(random, graph, 70)
    frame_graph = openfst.to_fst(expanded_graph(model, graph, EXACT))
    senones, word_labels, score = shortest_path(scores, frame_graph)

    path, _ = Decoder(model, graph, EXACT).decode_scores(lambda: [scores[:9], scores[9:]])

    assert path.score == pytest.approx(score, abs=2e-3)
    assert frame_senones(graph, path) == senones
    assert words_of(graph, path) == [graph.words[label - 1] for label in word_labels]


@pytest.mark.parametrize("family", ["gaussian", "geometric"])
def test_the_optimized_graph_equals_the_plain_composition_of_its_parts(family, monkeypatch):
    random, model, grammar, graph = random_task(5, family, monkeypatch)
    scores = random_scores(random, graph, 40)

    parts = build_components(model, grammar)
    frame_states = expand_durations(parts.states, graph.labels, model.duration_table)
    composition = openfst.to_fst(grammar.transducer)
    for part in (parts.lexicon, parts.context, frame_states):
        composition = openfst.compose(openfst.to_fst(part), composition)
    senones, _, score = shortest_path(scores, composition)

    path = search_path(model, graph, scores, UNWEIGHTED)

    assert path.score == pytest.approx(score, abs=2e-3)
    assert frame_senones(graph, path) == senones


@pytest.mark.parametrize("seed", range(3))
def test_geometric_durations_equal_plain_viterbi(seed):
    random = np.random.default_rng(seed)
    model = model_around(random_model(random, "geometric", states=3), WORDS)
    graph = compile_graph(model, phone_pair_grammar(model.phone_pairs, model.lexicon.phones))
    scores = random_scores(random, graph, 50)
    senones, initial, transitions, final = equivalent_hmm(model, graph)
    score, states = viterbi(initial, transitions, final, scores[:, senones])

    path = search_path(model, graph, scores, UNWEIGHTED)

    assert path.score == pytest.approx(score, abs=2e-3)
    assert frame_senones(graph, path) == senones[states].tolist()


@pytest.fixture(scope="module", params=["gaussian", "lognormal"])
def long_search(request):
    """A pruned search that is long enough for its tokens to be garbage-collected many times."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        random, model, _, graph = random_task(1, request.param, monkeypatch, longest=20)
    scores = random_scores(random, graph, 20000)

    search = LatticeSearch(graph)
    path, warning = Decoder(model, graph, PRUNED).decode_scores(lambda: [scores], search)
    return SimpleNamespace(
        family=DURATION_FAMILIES[request.param],
        model=model,
        graph=graph,
        search=search,
        warning=warning,
        path=path,
        states=states_of(graph, path),
        path_scores=scores[np.arange(len(scores)), frame_senones(graph, path)],
        filler_scores=scores[:, -1],
    )


def test_a_long_search_stays_within_its_limits(long_search):
    assert long_search.warning is None
    assert long_search.search.mean_active < 44
    assert len(long_search.search.tokens) < 100_000


def test_a_long_search_keeps_durations_in_bounds(long_search):
    model = long_search.model
    durations = model.acoustic.durations
    leaves = long_search.states.labels["duration"]
    lengths = long_search.states.lengths
    is_speech = ~durations.loops[leaves]

    shortest, longest = long_search.family.bounds(
        durations.parameters[leaves], model.settings.duration.bound
    )

    assert is_speech.sum() > 100
    assert (lengths >= shortest)[is_speech].all()
    assert (lengths <= longest)[is_speech].all()


def test_the_score_of_a_long_search_is_the_weighted_sum_along_its_path(long_search):
    graph = long_search.graph
    states = long_search.states
    arcs = graph.arcs[long_search.path.arcs]

    acoustic = long_search.path_scores.sum(dtype=float)
    duration = long_search.model.duration_table.score(states.labels["duration"], states.lengths)
    graph_cost = arcs["cost"].sum(dtype=float) + graph.finals[arcs["target"][-1]]
    word_count = len(words_of(graph, long_search.path))
    expected = (
        acoustic
        + PRUNED.duration_weight * duration.sum()
        - PRUNED.lm_weight * graph_cost
        - PRUNED.insertion_penalty * word_count
    )

    assert long_search.path.score == pytest.approx(expected, abs=0.05)


def test_the_margin_of_a_state_is_its_gain_over_the_filler(long_search):
    path = long_search.path
    is_emitting = np.diff(path.ends, prepend=0) > 0

    frame_gains = long_search.path_scores - long_search.filler_scores
    state_gains = np.add.reduceat(frame_gains, long_search.states.starts)

    np.testing.assert_allclose(path.margins[is_emitting], state_gains, atol=0.01)


def test_arrays_grow_without_changing_the_result():
    random, model, _, graph = random_task(2, "gaussian", longest=16)
    scores = random_scores(random, graph, 300)
    expected = search_path(model, graph, scores)

    cramped = LatticeSearch(graph)
    workspace = cramped._workspace
    cramped._workspace = workspace._replace(
        active_arcs=workspace.active_arcs[:2].copy(),
        entries=workspace.entries[:2].copy(),
        tokens=workspace.tokens[:20].copy(),
        lane_scores=workspace.lane_scores[:, :16].copy(),
        lane_tokens=workspace.lane_tokens[:, :16].copy(),
    )
    path = search_path(model, graph, scores, search=cramped)

    assert path.arcs.tolist() == expected.arcs.tolist()
    assert path.ends.tolist() == expected.ends.tolist()


def test_each_word_is_filled_by_the_phones_of_one_of_its_pronunciations():
    _, model, _, graph = random_task(0, "gaussian")
    scores = random_scores(np.random.default_rng(0), graph, 200)
    path = search_path(model, graph, scores)

    result = make_result("x", model, graph, path, clock=float)

    assert len(result.words) > 3
    for word in result.words:
        phones = [phone for phone in result.phones if word.start <= phone.start < word.end]
        pronunciation = tuple(model.lexicon.phones.index(phone.text) for phone in phones)
        assert pronunciation in WORDS[word.text]

        starts = [phone.start for phone in phones]
        ends = [phone.end for phone in phones]
        assert [word.start, *ends] == [*starts, word.end]


def test_limits_widen_when_no_path_survives():
    """The grammar's only sentence has states that last about 20 frames, and there are 10 in all."""
    random = np.random.default_rng(0)
    acoustic = random_model(random, longest=30)
    acoustic.durations.parameters[~acoustic.durations.loops] = (20, 1)
    model = model_around(acoustic, WORDS)

    one_word = Transducer.from_rows([(0, 1, 1, 1, 0.0)], {1: 0.0})
    grammar = dataclasses.replace(word_loop(["a"], model.lexicon, "test"), transducer=one_word)
    graph = compile_graph(model, grammar)

    decoder = Decoder(model, graph, EXACT)
    path, warning = decoder.decode_scores(lambda: [random_scores(random, graph, 10)])

    assert words_of(graph, path) == ["a"]
    assert "duration bounds" in warning
