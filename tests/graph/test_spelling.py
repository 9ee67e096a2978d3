"""An open vocabulary, in which a model of letters spells the words that the lexicon lacks."""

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
from hsmmasr.search.result import make_result
from hsmmasr.training.data.language import estimate_language_model, extend_lexicon
from hsmmasr.training.data.vocabulary import make_lexicon
from tests.support.command_line import run
from tests.support.ngrams import arpa_cost
from tests.support.search import EXACT, search_path
from tests.support.synthetic import model_around, random_model

# The phone of each letter. A space stands for a pause.
PHONES = {" ": 0, "a": 2, "b": 3, "c": 4}
WORDS = {
    word: {tuple(PHONES[letter] for letter in word): 1.0}
    for word in ("ab", "bca", "cab", "a", "bb")
}
SENTENCES = [["ab", "a", "cab"], ["bca", "ab"], ["bb"]]


@pytest.fixture(scope="module")
def letter_model():
    return model_around(random_model(np.random.default_rng(0), states=1), WORDS)


@pytest.fixture(scope="module")
def word_ngrams():
    return estimate_ngrams(SENTENCES, 2, open_vocabulary=True)


@pytest.fixture(scope="module")
def letter_ngrams():
    return spelling_model(WORDS, 2)


@pytest.fixture(scope="module")
def open_graph(letter_model, word_ngrams, letter_ngrams):
    grammar = ngram_grammar(word_ngrams, letter_model.lexicon, "test", letter_ngrams)
    return compile_graph(letter_model, grammar)


def decode_letters(model, graph, text, new_word_penalty):
    """Return the best path and its result, for one unmistakable frame of each character.

    Neither the frames nor the durations add anything to the path's score.
    """
    labels = graph.labels.table[1:]
    scores = np.full((len(text), len(graph.labels.senones) + 1), -500, np.float32)
    for frame, character in enumerate(text):
        scores[frame, labels["senone"][labels["phone"] == PHONES[character]]] = 0

    # Wide bounds let any state last a single frame.
    wide_model = dataclasses.replace(model, settings=model.settings.updated({"duration.bound": 20}))
    settings = dataclasses.replace(
        EXACT,
        duration_weight=0,
        lm_weight=1,
        insertion_penalty=0,
        new_word_penalty=new_word_penalty,
    )
    path = search_path(wide_model, graph, scores, settings)
    return path, make_result("", model, graph, path, clock=float)


def language_of(transcripts, extra_text=()):
    """Return the language model that training estimates for a model of letters."""
    corpus = [
        hsmmasr.Utterance(str(number), "unread.wav", transcript)
        for number, transcript in enumerate(transcripts)
    ]
    lexicon = extend_lexicon(make_lexicon(corpus, None, Settings()), extra_text)
    return estimate_language_model(corpus, extra_text, lexicon, LexiconSettings())


def test_a_new_word_is_spelled_marked_and_timed(letter_model, open_graph):
    _, result = decode_letters(letter_model, open_graph, "ab bcabc ", new_word_penalty=-2.0)

    assert [word.text for word in result.words] == ["ab", "bcabc"]
    assert [word.mark for word in result.words] == ["", "new"]
    assert [(word.start, word.end) for word in result.words] == [(0, 2), (3, 8)]


def test_a_new_word_is_scored_by_both_models(letter_model, open_graph, word_ngrams, letter_ngrams):
    penalty = -2.0
    word_cost = arpa_cost(format_arpa(word_ngrams), ["ab", "<unk>"])
    spelling_cost = arpa_cost(format_arpa(letter_ngrams), "bcabc")
    pause_cost = -math.log(0.3)  # The model's probability of a pause is 0.3.
    expected = word_cost + spelling_cost + 2 * pause_cost + penalty

    path, _ = decode_letters(letter_model, open_graph, "ab bcabc ", new_word_penalty=penalty)

    assert -path.score == pytest.approx(expected, abs=1e-3)


def test_a_high_penalty_closes_the_vocabulary(letter_model, open_graph):
    _, result = decode_letters(letter_model, open_graph, "ab abcab ", new_word_penalty=10000)

    assert result.text == "ab ab cab"


def test_an_open_model_is_a_distribution():
    ngrams = estimate_ngrams(SENTENCES, 2, ["listed", "also"], open_vocabulary=True)

    unigrams = dict(zip(ngrams.vocabulary, 10 ** ngrams.orders[0].probability, strict=True))

    assert sum(unigrams.values()) == pytest.approx(1)
    assert unigrams["<unk>"] == pytest.approx(2 * unigrams["listed"])


def test_repeated_commands_keep_the_vocabulary_closed():
    commands = ["lights on", "lights off", "music on", "music off"] * 5

    assert language_of(commands).spelling is None


def test_varied_text_opens_the_vocabulary():
    words = ["several", "different", "words", "that", "never", "recur"]
    transcripts = [" ".join(pair) for pair in itertools.pairwise(words)]

    assert language_of(transcripts).spelling


@pytest.fixture(scope="module")
def extended_ngrams():
    """The n-grams of some commands and of extra text, with a sentence and two single words."""
    extra_text = [("Lights,", "slight!")] * 3 + [("Months",), ("zebra",)]
    return language_of(["lights on", "music off"] * 5, extra_text).words


def test_the_sentences_of_extra_text_add_bigrams_and_its_single_words_do_not(extended_ngrams):
    vocabulary = extended_ngrams.vocabulary

    bigrams = {
        (vocabulary[first], vocabulary[second]) for first, second in extended_ngrams.orders[1].words
    }

    assert ("lights", "slight") in bigrams
    assert ("<s>", "months") not in bigrams


def test_a_word_of_extra_text_joins_the_vocabulary_if_training_has_its_letters(extended_ngrams):
    assert "months" in extended_ngrams.vocabulary
    assert "zebra" not in extended_ngrams.vocabulary


def test_a_model_of_letters_writes_words_that_training_never_saw(small_corpus, prompts, tmp_path):
    model_path = tmp_path / "model"
    graph_path = tmp_path / "graph"
    training_words = set()
    for utterance in hsmmasr.read_corpus(small_corpus):
        training_words.update(utterance.words)

    assert run("train", small_corpus, "-o", model_path, "--set", "training.tune=false").status == 0
    assert run("graph", "-m", model_path, "-o", graph_path, "--openfst", tmp_path).status == 0
    output = run("recognize", prompts, "-m", model_path, "--graph", graph_path, "--format", "json")

    words = []
    for line in output.out.splitlines():
        words.extend(json.loads(line)["words"])
    marked_new = [word["text"] for word in words if word.get("mark") == "new"]
    unseen = [word["text"] for word in words if word["text"] not in training_words]

    assert marked_new
    assert all(text.isalpha() for text in marked_new)
    assert marked_new == unseen
