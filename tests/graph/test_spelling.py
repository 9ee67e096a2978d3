import dataclasses
import itertools
import json
import math

import numpy as np
import pytest

import hsmmasr
from hsmmasr.config.settings import LexiconSettings, Settings
from hsmmasr.formats.language.arpa import format_arpa
from hsmmasr.graph.compile import compile_graph
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.lm.kneser_ney import estimate_ngrams
from hsmmasr.lm.open_vocabulary import spelling_model
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.result import make_result
from hsmmasr.training.data.language import estimate_language_model, extend_lexicon
from hsmmasr.training.data.vocabulary import make_lexicon
from tests.conftest import run
from tests.graph.test_grammar import arpa_cost
from tests.search.test_search import EXACT
from tests.synthetic import random_model, wrap

WORDS = {
    word: {tuple(2 + "abc".index(each) for each in word): 1.0}
    for word in ("ab", "bca", "cab", "a", "bb")
}
SENTENCES = [["ab", "a", "cab"], ["bca", "ab"], ["bb"]]


@pytest.fixture(scope="module")
def open_graph():
    model = wrap(random_model(np.random.default_rng(0), states=1), WORDS)
    words, spelling = estimate_ngrams(SENTENCES, 2, open_vocabulary=True), spelling_model(WORDS, 2)
    return (
        model,
        compile_graph(model, ngram_grammar(words, model.lexicon, "test", spelling)),
        words,
        spelling,
    )


def heard(model, graph, text, **changes):
    """The best path for frames that leave no doubt of their letters. A space is a pause."""
    table, phones = graph.labels.table[1:], [" _abc".index(each) for each in text]
    scores = np.full((len(phones), len(graph.labels.senones) + 1), -500, np.float32)
    for row, phone in zip(scores, phones, strict=True):
        row[table["senone"][table["phone"] == phone]] = 0
    wide = dataclasses.replace(model, settings=model.settings.updated({"duration.bound": 20}))
    settings = dataclasses.replace(
        EXACT, duration_weight=0, lm_weight=1, insertion_penalty=0, **changes
    )
    path, _ = Decoder(wide, graph, settings).decode_scores(lambda: [scores])
    return path, make_result("", model, graph, path, float)


def test_a_new_word_is_spelled_spaced_marked_and_scored_by_both_models(open_graph):
    model, graph, words, spelling = open_graph
    path, result = heard(model, graph, "ab bcabc ", new_word_penalty=-2.0)
    assert [(each.text, each.mark, each.start, each.end) for each in result.words] == [
        ("ab", "", 0, 2),
        ("bcabc", "new", 3, 8),
    ]
    cost = arpa_cost(format_arpa(words), ["ab", "<unk>"]) + arpa_cost(
        format_arpa(spelling), "bcabc"
    )
    assert -path.score == pytest.approx(cost - 2 * math.log(0.3) - 2, abs=1e-3)


def test_a_high_penalty_closes_the_vocabulary(open_graph):
    _, result = heard(*open_graph[:2], "ab abcab ", new_word_penalty=10000)
    assert result.text == "ab ab cab"


def test_an_open_model_is_a_distribution():
    model = estimate_ngrams(SENTENCES, 2, ["listed", "also"], open_vocabulary=True)
    unigrams = dict(zip(model.vocabulary, 10 ** model.orders[0].probability, strict=True))
    assert sum(unigrams.values()) == pytest.approx(1) and unigrams["<unk>"] == pytest.approx(
        2 * unigrams["listed"]
    )


def language_of(sentences, text=()):
    corpus = [hsmmasr.Utterance(str(k), "unread.wav", each) for k, each in enumerate(sentences)]
    lexicon = extend_lexicon(make_lexicon(corpus, None, Settings()), text)
    return estimate_language_model(corpus, text, lexicon, LexiconSettings())


def test_commands_stay_closed_and_varied_text_opens():
    assert language_of(["lights on", "lights off", "music on", "music off"] * 5).spelling is None
    assert language_of(
        map(
            " ".join,
            itertools.pairwise(["several", "different", "words", "that", "never", "recur"]),
        )
    ).spelling


def test_further_text_adds_sentences_and_listed_words():
    language = language_of(
        ["lights on", "music off"] * 5, [("Lights,", "slight!")] * 3 + [("Months",), ("zebra",)]
    ).words
    pairs = {tuple(language.vocabulary[k] for k in each) for each in language.orders[1].words}
    assert ("lights", "slight") in pairs and ("<s>", "months") not in pairs
    assert "months" in language.vocabulary and "zebra" not in language.vocabulary


def test_a_model_of_letters_writes_words_that_training_never_saw(small_corpus, prompts, tmp_path):
    assert (
        run("train", small_corpus, "-o", tmp_path / "model", "--set", "training.tune=false").status
        == 0
    )
    assert (
        run(
            "graph", "-m", tmp_path / "model", "-o", tmp_path / "graph", "--openfst", tmp_path
        ).status
        == 0
    )
    output = run(
        "recognize",
        prompts,
        "-m",
        tmp_path / "model",
        "--graph",
        tmp_path / "graph",
        "--format",
        "json",
    ).out
    known = {word for each in hsmmasr.read_corpus(small_corpus) for word in each.words}
    words = [word for line in output.splitlines() for word in json.loads(line)["words"]]
    new = [word["text"] for word in words if word.get("mark") == "new"]
    assert (
        new
        and all(each.isalpha() for each in new)
        and new == [each["text"] for each in words if each["text"] not in known]
    )
