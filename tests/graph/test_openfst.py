"""Each binding against the plain composition, and so the two against each other."""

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
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.path import states_of, words_of
from tests.conftest import run
from tests.synthetic import random_model, wrap

# With homophones, a prefix of another word, and a second pronunciation.
WORDS = {
    "to": {(2, 3): 1.0},
    "too": {(2, 3): 1.0},
    "t": {(2,): 1.0},
    "stow": {(4, 2, 3): 1.0, (4, 3): 0.4},
}
UNPRUNED = SearchSettings(beam=np.inf, max_active=10**8, lm_weight=2.0)
LANGUAGES = "expanded", "back-off", "loop", "phones", "rules", "open"
SMALL = Transducer.from_rows([(0, 1, 1, 2, 0.5), (1, 1, 2, 1, 0.25)], {1: 2.0})


def use(name, monkeypatch):
    monkeypatch.setattr(openfst, "BINDINGS", (name,))
    return pytest.importorskip(f"{openfst.__name__}.{name}")


@pytest.fixture(params=openfst.BINDINGS)
def binding(request, monkeypatch):
    return use(request.param, monkeypatch)


@pytest.fixture(params=LANGUAGES)
def language(request, monkeypatch, tmp_path):
    random = np.random.default_rng(LANGUAGES.index(request.param))
    model = wrap(random_model(random, "gaussian", states=2, longest=6), WORDS)
    if request.param == "loop":
        return model, word_loop(["to", "t", "stow"], model.lexicon, "test")
    if request.param == "phones":
        return model, phone_pair_grammar(np.ones((5, 5), bool), model.lexicon.phones)
    if request.param == "rules":
        (tmp_path / "g").write_text(
            "#JSGF V1.0; grammar g; public <s> = (/3/ to | /1/ too | /2/ stow [t])+ [t stow];"
        )
        return model, rule_grammar(read_jsgf(tmp_path / "g"), model.lexicon)
    if request.param in ("back-off", "open"):
        monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 0)
    sentences = [list(random.choice(list(WORDS), 4)) for _ in range(9)]
    if request.param == "open":
        words = estimate_ngrams(sentences, 2, open_vocabulary=True)
        return model, ngram_grammar(
            words, model.lexicon, "test", spelling_model(["ab", "a", "cab", "cb"], 3)
        )
    return model, ngram_grammar(estimate_ngrams(sentences, 3, WORDS), model.lexicon, "test")


def assert_same_best_paths(model, *graphs):
    for seed in range(8):
        scores = 3 * np.random.default_rng(seed).standard_normal(
            (60, len(graphs[0].labels.senones) + 1), np.float32
        )
        paths = [
            Decoder(model, graph, UNPRUNED).decode_scores(lambda own=scores: [own])[0]
            for graph in graphs
        ]
        first, second = map(states_of, graphs, paths)
        assert paths[0].score == pytest.approx(paths[1].score, abs=2e-3)
        assert words_of(graphs[0], paths[0]) == words_of(graphs[1], paths[1])
        assert (
            first.labels.tolist() == second.labels.tolist()
            and first.ends.tolist() == second.ends.tolist()
        )


def test_optimizing_keeps_the_best_paths(binding, language):
    model, grammar = language
    parts, whole = build_components(model, grammar), binding.to_fst(grammar.transducer)
    for part in (parts.lexicon, parts.context, parts.states):
        whole = binding.compose(binding.to_fst(part), whole)
    plain = Graph.from_transducer(
        binding.from_fst(whole), parts.triphones.labels, grammar.words, model.graph_digest
    )
    optimized = compile_graph(model, grammar)
    assert_same_best_paths(model, optimized, dataclasses.replace(plain, letters=optimized.letters))


def test_the_two_bindings_give_the_same_best_paths(language, monkeypatch):
    graphs = [use(name, monkeypatch) and compile_graph(*language) for name in openfst.BINDINGS]
    assert_same_best_paths(language[0], *graphs)
    assert len(graphs[1].arcs) < 1.2 * len(graphs[0].arcs)


def test_the_command_builds_and_exports_a_grammar(binding, tmp_path):
    (tmp_path / "g").write_text("#JSGF V1.0; grammar g; public <s> = yes | no;")
    assert (
        run(
            "graph", "--grammar", tmp_path / "g", "-o", tmp_path / "graph", "--openfst", tmp_path
        ).status
        == 0
    )
    assert hsmmasr.load_graph(tmp_path / "graph").words == ("yes", "no")
    assert {path.stem for path in tmp_path.glob("*.fst")} == {"H", "C", "L", "G", "HCLG"}


def test_openfst_reads_the_symbol_tables(tmp_path, monkeypatch):
    kaldifst = pytest.importorskip("kaldifst")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "named.fst").write_bytes(to_vector_format(SMALL, (["да", "да"], ["x", "<eps>"])))
    fst = kaldifst.StdVectorFst.read("named.fst")
    assert [fst.input_symbols.find(label) for label in range(3)] == ["<eps>", "да", "да~2"]
    assert [fst.output_symbols.find(label) for label in range(3)] == ["<eps>", "x", "<eps>~2"]


@pytest.mark.parametrize(
    "name", ["Jiří 王", os.fsdecode(b"Ji\xf8\xed")] if sys.platform == "linux" else ["Jiří 王"]
)
def test_any_temporary_folder_serves_and_is_left_empty(binding, name, tmp_path, monkeypatch):
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    assert binding.from_fst(binding.to_fst(SMALL)).arcs.tolist() == SMALL.arcs.tolist()
    assert not list((tmp_path / name).iterdir())


def test_where_names_must_be_ascii_another_folder_is_found_or_asked_for(tmp_path, monkeypatch):
    binding = use("with_kaldifst", monkeypatch)
    monkeypatch.setattr(binding, "_ASCII_NAMES_ONLY", True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "Jiří"))
    for variable in ("PROGRAMDATA", "PUBLIC"):
        monkeypatch.delenv(variable, raising=False)
    with pytest.raises(hsmmasr.HsmmasrError, match="ASCII path; set TMPDIR"):
        binding.to_fst(SMALL)
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "missing"))
    with pytest.raises(hsmmasr.HsmmasrError, match="missing: cannot hold a temporary graph"):
        binding.to_fst(SMALL)
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    assert binding.count_states(binding.to_fst(SMALL)) == 2
