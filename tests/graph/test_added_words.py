"""A user's names and phrases in an n-gram model."""

import math

import numpy as np
import pytest

import hsmmasr
from hsmmasr.formats.language.arpa import NgramModel, Ngrams
from hsmmasr.formats.language.word_list import read_boosted_phrases
from hsmmasr.graph.added_words import ExtendedLanguage, add_phrases, words_missing_from
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.lexicon.lexicon import Lexicon, lexicon_from_transcripts
from hsmmasr.lm.automaton import build_automaton
from hsmmasr.lm.trie import ngram_trie
from hsmmasr.runtime.progress import collected_warnings
from tests.support.command_line import run
from tests.support.sample_corpus import SAMPLE

PROBABILITIES = {"</s>": 0.1, "will": 0.3, "of": 0.3, "bank": 0.3, "paris": 1e-6}
LEXICON = lexicon_from_transcripts(["will", "of", "bank", "paris", "yr"], "letters", ())
UNIGRAMS = Ngrams(
    words=np.arange(len(PROBABILITIES))[:, None],
    probability=np.log10(list(PROBABILITIES.values())),
    backoff=np.zeros(len(PROBABILITIES)),
)
LANGUAGE = ExtendedLanguage(NgramModel(tuple(PROBABILITIES), (UNIGRAMS,)), LEXICON)


def probability_of(text, boosts):
    """Return the probability of the likeliest path through the new model that writes a text."""
    language = add_phrases(LANGUAGE, boosts, "test")
    tokens = [token for token in language.ngrams.vocabulary if token != "</s>"]
    labels = {token: label for label, token in enumerate(tokens, 1)}
    automaton = build_automaton(ngram_trie(language.ngrams, labels))

    paths = [(automaton.start, 0.0)]
    for word in text.split():
        spelled_so = [labels[t] for t in tokens if language.spellings.get(t, t) == word]
        longer_paths = []
        for state, cost in paths:
            targets, costs = automaton.follow(np.full(len(spelled_so), state), np.array(spelled_so))
            longer_paths += zip(targets, cost + costs, strict=True)
        paths = longer_paths
    return max((math.exp(-cost) for _, cost in paths), default=0)


@pytest.mark.parametrize(
    ("text", "boosts", "expected"),
    [
        ("Ayr", {"Ayr": 1}, 1e-4),
        ("Ayr", {"Ayr": 10}, 1e-3),
        ("Ayr", {"Ayr": 1e9}, 0.05),
        ("Ayr", {"Ayr": 1} | {"a" * length: 1 for length in range(1, 400)}, 5e-5),
        ("Paris", {"Paris": 1}, 1e-4),
        ("paris", {"Paris": 1}, 0),
        ("Will", {"Will": 1}, 1e-4),
        ("will", {"Will": 1}, 0.3),
        ("Bank of Ayr", {"Bank of Ayr": 1}, 1e-4 * 0.5 * 0.5),
        ("will of Ayr", {"Bank of Ayr": 1}, 0.3 * 0.3 * 1e-4),
        ("Bank will", {"Bank of Ayr": 1}, 1e-4 * 1e-7 * 0.3),
    ],
    ids=[
        "a new name",
        "its boost",
        "the limit of a boost",
        "a long list shares its probability",
        "a rare word is made likelier",
        "and loses its old spelling",
        "a name that is also a common word",
        "leaves that word alone",
        "a phrase",
        "its common words lead to the name only within it",
        "and have its capitals only within it",
    ],
)
def test_the_probability_of_a_text(text, boosts, expected):
    assert probability_of(text, boosts) == pytest.approx(expected, rel=1e-3, abs=0)


def test_the_grammar_has_the_users_spelling():
    language = add_phrases(LANGUAGE, {"Paris": 1, "Ayr": 1}, "test")

    grammar = language.respelled(ngram_grammar(language.ngrams, language.lexicon, "test"))

    assert grammar.words == ("will", "of", "bank", "Paris", "Ayr")


def test_what_cannot_be_pronounced_is_named_and_left_out():
    with collected_warnings() as warnings:
        language = add_phrases(LANGUAGE, {"bank 東京": 1}, "names.txt")

    assert language == LANGUAGE
    assert "bank 東京" in warnings[0]


def test_a_lexicon_brings_neither_known_words_nor_noises():
    entries = {"BANK": {("B",): 1}, "ayr": {("R",): 1}, "[cough]": {("spn",): 1}}
    lexicon = Lexicon.from_entries(entries, ())

    assert words_missing_from(LANGUAGE.ngrams, lexicon, list(entries), ()) == ["ayr"]


def test_a_list_has_phrases_with_or_without_boosts(tmp_path):
    path = tmp_path / "names.txt"
    path.write_text(
        "Ayr\r\nBank of  Ayr :10\nOban:2.5 # a town\nTroon\t0,5\nRoute 66\nMull, Skye\n"
    )

    assert read_boosted_phrases(path) == {
        "Ayr": 1,
        "Bank of Ayr": 10,
        "Oban": 2.5,
        "Troon": 0.5,
        "Route 66": 1,
        "Mull": 1,
        "Skye": 1,
    }


def test_a_boost_of_zero_is_refused_with_its_line(tmp_path):
    path = tmp_path / "names.txt"
    path.write_text("Ayr\nOban :0\n")

    with pytest.raises(hsmmasr.HsmmasrError, match=r"names\.txt, line 2: a boost"):
        read_boosted_phrases(path)


@pytest.fixture(scope="module")
def lm_without_cancel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lm")
    (folder / "text.txt").write_text("press star to continue\npress pound to continue\n")
    hsmmasr.build_lm(folder / "text.txt", folder / "lm.arpa")
    return folder / "lm.arpa"


def test_the_command_writes_an_added_word_as_the_user_spells_it(
    model_path, lm_without_cancel, tmp_path
):
    corpus = hsmmasr.read_corpus(SAMPLE / "test")
    (prompt,) = (item for item in corpus if item.words == ("press", "star", "to", "cancel"))
    (tmp_path / "names.txt").write_text("Kansel\n")
    flags = ["-m", model_path, "--lm", lm_without_cancel, "--add-words", tmp_path / "names.txt"]

    result = run("recognize", SAMPLE / "test", *flags)

    assert f"{prompt.id} press star to Kansel\n" in result.out


def test_words_cannot_be_added_to_a_list(model_path):
    with pytest.raises(hsmmasr.HsmmasrError, match="not to a grammar or a list"):
        hsmmasr.build_graph(model_path, words=["yes"], add_words=["Ayr"])
