"""Training without a lexicon, where letters and groups of letters serve as phones."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from hsmmasr import Utterance
from hsmmasr.acoustic.tree import Forest
from hsmmasr.config.settings import Settings
from hsmmasr.lexicon.letters import cut_into_units, letter_families
from hsmmasr.lexicon.lexicon import lexicon_from_transcripts
from hsmmasr.training.data.vocabulary import make_lexicon
from hsmmasr.training.letter_units import find_pairs_to_join, with_joined_letters
from hsmmasr.training.mstep.update import share_letter_statistics
from tests.support.synthetic import (
    monophone_source,
    random_model,
    sampled_corpus,
    unit_variance_stream,
)
from tests.support.training_runs import synthetic_run

# These are the phones that follow silence and noise.
A, B, C, D = range(2, 6)


def test_letters_that_share_the_time_of_one_sound_are_found(tmp_path):
    """Here `a` and `b` last a frame each, and `c` and `d` five."""
    random = np.random.default_rng(0)
    energies = [-12, -12, 0, 0, 0, 0]
    means = np.column_stack([energies, 6 * np.eye(6)[:, A:]])
    source = monophone_source(random, means, phones=6, states=1)

    words = [(C, A, B, D), (A, B, C), (D, C), (D, A, B)]
    transcripts = []
    for _ in range(60):
        transcripts.append([{words[index]: 1.0} for index in random.integers(4, size=3)])

    def duration_of(letter):
        return 1 if letter in (A, B) else 5

    data = sampled_corpus(random, tmp_path, source, transcripts, duration_of)
    run = synthetic_run(data, source, Settings().updated({"model.states": 1}))

    assert find_pairs_to_join(run) == ["ab"]


@pytest.mark.parametrize(
    ("word", "units"),
    [
        pytest.param("schön", "sch ö n", id="a training word"),
        pytest.param("Nacht", "n a ch t", id="a capital"),
        pytest.param("rasche", "r a sch e", id="a new word"),
        pytest.param("cént", "c e n t", id="an unseen accent"),
    ],
)
def test_words_are_spelled_with_the_joined_letters(word, units):
    letters = lexicon_from_transcripts(["schön", "nacht", "sehr"], units="letters", silence=())
    lexicon = letters.with_units(["ch", "sch"])

    pronunciation = next(iter(lexicon.pronounce(word)))

    assert [lexicon.phones[phone] for phone in pronunciation] == units.split()


def test_a_letter_without_data_borrows_from_its_unaccented_form():
    phones = ["<sil>", "<noise>", "a", "b", "ǎ"]
    stream = unit_variance_stream(Forest.unsplit(len(phones), 2), np.zeros((10, 1)))
    model = dataclasses.replace(random_model(np.random.default_rng(1)), streams=(stream,))
    # Each of a phone's two states has [count, Σx, Σx², absent frames]. Only `a` has any data.
    statistics = np.zeros((len(phones), 2, 4))
    statistics[phones.index("a")] = [[100, 300, 1000, 0], [100, -200, 500, 0]]

    sums = {"stream0": statistics.reshape(-1, 4)}
    shared_sums = share_letter_statistics(model, sums, letter_families(phones))

    shared = shared_sums["stream0"].reshape(statistics.shape)
    np.testing.assert_allclose(shared[phones.index("ǎ")], [[10, 30, 100, 0], [10, -20, 50, 0]])
    np.testing.assert_array_equal(shared[phones.index("b")], 0)


def test_a_tone_mark_forms_a_unit_with_its_own_letter():
    """Unicode has no single character for a schwa with an accent."""
    word = "k\u0259\u0301a"
    settings = Settings().updated({"lexicon.units": "letters", "lexicon.joining_rounds": 0})
    corpus = [Utterance("one", Path("a.wav"), words=(word,))]

    lexicon = with_joined_letters(make_lexicon(corpus, None, settings), corpus, settings, threads=1)

    (phones,) = lexicon.words[word]
    assert [lexicon.phones[phone] for phone in phones] == ["k", "\u0259\u0301", "a"]


def test_a_joined_pair_does_not_take_a_letter_from_its_tone_mark():
    units = {"k", "\u0259", "k\u0259", "\u0259\u0301"}

    assert cut_into_units("k\u0259\u0301k\u0259", units) == ("k", "\u0259\u0301", "k\u0259")
