"""Elicited word lists, in which each prompt has a few takes, and sets of commands, which do too."""

import itertools
from pathlib import Path

import pytest

from hsmmasr import Utterance
from hsmmasr.config.settings import Settings
from hsmmasr.training.data.held_out import choose_held_out
from hsmmasr.training.data.language import estimate_language_model
from hsmmasr.training.data.vocabulary import make_lexicon

WORDS = ["".join(syllables) for syllables in itertools.product(["ba", "ke", "mi", "to"], repeat=4)]


def recorded(words, takes, speakers=(None,)):
    """Return a corpus in which each speaker says each word so many times."""
    return [
        Utterance(f"{speaker}-{word}-{take}", Path("a.wav"), words=(word,), speaker=speaker)
        for speaker, word, take in itertools.product(speakers, words, range(takes))
    ]


def has_open_vocabulary(corpus, dev_set=()):
    settings = Settings().updated({"lexicon.units": "letters"})
    lexicon = make_lexicon(corpus, None, settings)
    language = estimate_language_model(corpus, [], lexicon, settings.lexicon, dev_set=dev_set)
    return language.spelling is not None


@pytest.mark.parametrize("speakers", [[None], ["ann"]])
def test_a_word_list_with_three_takes_of_each_word_has_an_open_vocabulary(speakers):
    assert has_open_vocabulary(recorded(WORDS, takes=3, speakers=speakers))


@pytest.mark.parametrize(
    "corpus",
    [
        pytest.param(recorded(WORDS[:10], takes=3), id="few commands"),
        pytest.param(recorded(WORDS[:60], takes=20), id="many takes"),
        pytest.param(recorded(WORDS[:10], takes=5, speakers="abcdef"), id="many speakers"),
    ],
)
def test_commands_have_a_closed_vocabulary(corpus):
    assert not has_open_vocabulary(corpus)


def test_new_words_in_the_development_set_open_the_vocabulary():
    corpus = recorded(WORDS[:10], takes=20)

    assert not has_open_vocabulary(corpus, dev_set=recorded(WORDS[:10], takes=1))
    assert has_open_vocabulary(corpus, dev_set=recorded(WORDS[5:15], takes=1))


@pytest.mark.parametrize("speakers", [[None], ["ann"]])
def test_the_takes_of_a_prompt_are_held_out_together(speakers):
    corpus = recorded(WORDS, takes=3, speakers=speakers)

    held_out = choose_held_out(corpus)

    words = {utterance.words for utterance in held_out}
    assert held_out == [utterance for utterance in corpus if utterance.words in words]
    assert len(held_out) / len(corpus) == pytest.approx(0.1, abs=0.01)
