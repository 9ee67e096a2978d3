"""Each binding of OpenFst against the plain composition, and the two against each other."""

import dataclasses
import os
import sys
import tempfile

import numpy as np
import pytest

import hsmmasr
from hsmmasr.config.settings import SearchSettings
from hsmmasr.formats.language.jsgf import read_jsgf
from hsmmasr.graph import openfst
from hsmmasr.graph.compile import build_components, compile_graph
from hsmmasr.graph.grammar import ngram_grammar, phone_pair_grammar, word_loop
from hsmmasr.graph.graph import Graph
from hsmmasr.graph.openfst.binary import to_vector_format
from hsmmasr.graph.rules import rule_grammar
from hsmmasr.graph.transducer import Transducer
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.open_vocabulary import spelling_model
from hsmmasr.search.path import states_of, words_of
from tests.support.command_line import run
from tests.support.search import search_path
from tests.support.synthetic import model_around, random_model

# There are two homophones, a prefix of another word, and a word with a second pronunciation.
WORDS = {
    "to": {(2, 3): 1.0},
    "too": {(2, 3): 1.0},
    "t": {(2,): 1.0},
    "stow": {(4, 2, 3): 1.0, (4, 3): 0.4},
}
RULES = "#JSGF V1.0; grammar g; public <s> = (/3/ to | /1/ too | /2/ stow [t])+ [t stow];"
GRAMMAR_KINDS = ("expanded", "back-off", "loop", "phones", "rules", "open")
UNPRUNED = SearchSettings(beam=np.inf, max_active=10**8, lm_weight=2.0)
TWO_STATES = Transducer.from_rows([(0, 1, 1, 2, 0.5), (1, 1, 2, 1, 0.25)], {1: 2.0})

FOLDER_NAMES = ["Jiří 王"]
if sys.platform == "linux":
    FOLDER_NAMES.append(os.fsdecode(b"Ji\xf8\xed"))  # Linux allows names that are not UTF-8.


def use_binding(name, monkeypatch):
    """Make the package use this binding, and return its module. Skip if it is not installed."""
    monkeypatch.setattr(openfst, "BINDINGS", (name,))
    return pytest.importorskip(f"{openfst.__name__}.{name}")


@pytest.fixture(params=openfst.BINDINGS)
def binding(request, monkeypatch):
    return use_binding(request.param, monkeypatch)


@pytest.fixture(params=GRAMMAR_KINDS)
def model_and_grammar(request, monkeypatch, tmp_path):
    """A random model, with each kind of grammar in turn."""
    kind = request.param
    random = np.random.default_rng(GRAMMAR_KINDS.index(kind))
    model = model_around(random_model(random, "gaussian", states=2, longest=6), WORDS)
    lexicon = model.lexicon

    if kind == "loop":
        return model, word_loop(["to", "t", "stow"], lexicon, "test")
    if kind == "phones":
        return model, phone_pair_grammar(np.ones((5, 5), bool), lexicon.phones)
    if kind == "rules":
        (tmp_path / "g").write_text(RULES)
        return model, rule_grammar(read_jsgf(tmp_path / "g"), lexicon)

    # The other kinds are n-gram models.
    sentences = [list(random.choice(list(WORDS), 4)) for _ in range(9)]
    if kind != "expanded":
        monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 0)
    if kind == "open":
        bigrams = estimate_ngrams(sentences, 2, open_vocabulary=True)
        spelling = spelling_model(["ab", "a", "cab", "cb"], 3)
        return model, ngram_grammar(bigrams, lexicon, "test", spelling)
    return model, ngram_grammar(estimate_ngrams(sentences, 3, WORDS), lexicon, "test")


def assert_same_best_paths(model, graph, other_graph):
    """Check that two graphs give the same score, words and states for several random inputs."""
    shape = (60, len(graph.labels.senones) + 1)
    for seed in range(8):
        scores = 3 * np.random.default_rng(seed).standard_normal(shape, np.float32)

        path = search_path(model, graph, scores, UNPRUNED)
        other_path = search_path(model, other_graph, scores, UNPRUNED)
        assert path.score == pytest.approx(other_path.score, abs=2e-3)
        assert words_of(graph, path) == words_of(other_graph, other_path)

        states = states_of(graph, path)
        other_states = states_of(other_graph, other_path)
        assert states.labels.tolist() == other_states.labels.tolist()
        assert states.ends.tolist() == other_states.ends.tolist()


def test_optimizing_keeps_the_best_paths(binding, model_and_grammar):
    model, grammar = model_and_grammar
    parts = build_components(model, grammar)
    composition = binding.to_fst(grammar.transducer)
    for part in (parts.lexicon, parts.context, parts.states):
        composition = binding.compose(binding.to_fst(part), composition)
    plain = Graph.from_transducer(
        binding.from_fst(composition), parts.triphones.labels, grammar.words, model.graph_digest
    )

    optimized = compile_graph(model, grammar)

    assert_same_best_paths(model, optimized, dataclasses.replace(plain, letters=optimized.letters))


def test_the_two_bindings_give_the_same_best_paths(model_and_grammar, monkeypatch):
    model, grammar = model_and_grammar

    use_binding("with_pynini", monkeypatch)
    pynini_graph = compile_graph(model, grammar)
    use_binding("with_kaldifst", monkeypatch)
    kaldifst_graph = compile_graph(model, grammar)

    assert_same_best_paths(model, pynini_graph, kaldifst_graph)
    assert len(kaldifst_graph.arcs) < 1.2 * len(pynini_graph.arcs)


def test_the_command_builds_and_exports_a_grammar(binding, tmp_path):
    grammar_path = tmp_path / "g"
    grammar_path.write_text("#JSGF V1.0; grammar g; public <s> = yes | no;")

    command = run(
        "graph", "--grammar", grammar_path, "-o", tmp_path / "graph", "--openfst", tmp_path
    )

    assert command.status == 0
    assert hsmmasr.load_graph(tmp_path / "graph").words == ("yes", "no")
    assert {path.stem for path in tmp_path.glob("*.fst")} == {"H", "C", "L", "G", "HCLG"}


def test_openfst_reads_symbol_tables_in_which_repeated_names_are_numbered(tmp_path, monkeypatch):
    kaldifst = pytest.importorskip("kaldifst")
    monkeypatch.chdir(tmp_path)
    symbols = (["да", "да"], ["x", "<eps>"])
    (tmp_path / "named.fst").write_bytes(to_vector_format(TWO_STATES, symbols))

    fst = kaldifst.StdVectorFst.read("named.fst")

    assert [fst.input_symbols.find(label) for label in range(3)] == ["<eps>", "да", "да~2"]
    assert [fst.output_symbols.find(label) for label in range(3)] == ["<eps>", "x", "<eps>~2"]


@pytest.mark.parametrize("name", FOLDER_NAMES)
def test_any_temporary_folder_serves_and_is_left_empty(binding, name, tmp_path, monkeypatch):
    folder = tmp_path / name
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))

    round_trip = binding.from_fst(binding.to_fst(TWO_STATES))

    assert round_trip.arcs.tolist() == TWO_STATES.arcs.tolist()
    assert not list(folder.iterdir())


@pytest.fixture
def ascii_only_binding(tmp_path, monkeypatch):
    """The kaldifst binding where it opens only ASCII paths, and the temporary folder has none."""
    binding = use_binding("with_kaldifst", monkeypatch)
    monkeypatch.setattr(binding, "_ASCII_NAMES_ONLY", True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Jiří"))
    for variable in ("PROGRAMDATA", "PUBLIC"):
        monkeypatch.delenv(variable, raising=False)
    return binding


def test_an_ascii_folder_is_asked_for_if_there_is_none(ascii_only_binding):
    with pytest.raises(hsmmasr.HsmmasrError, match="ASCII path; set TMPDIR"):
        ascii_only_binding.to_fst(TWO_STATES)


def test_an_ascii_folder_that_cannot_be_used_is_named(ascii_only_binding, tmp_path, monkeypatch):
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "missing"))

    with pytest.raises(hsmmasr.HsmmasrError, match="missing: cannot hold a temporary graph"):
        ascii_only_binding.to_fst(TWO_STATES)


def test_an_ascii_folder_stands_in_for_the_temporary_one(ascii_only_binding, tmp_path, monkeypatch):
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))

    fst = ascii_only_binding.to_fst(TWO_STATES)

    assert ascii_only_binding.count_states(fst) == 2
