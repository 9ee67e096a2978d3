import dataclasses

import numpy as np

from hsmmasr.acoustic.streams import FeatureStream, Mixtures
from hsmmasr.acoustic.tree import Forest
from hsmmasr.config.settings import Settings
from hsmmasr.lexicon.letters import letter_families
from hsmmasr.lexicon.lexicon import lexicon_from_transcripts
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.letter_units import find_pairs_to_join
from hsmmasr.training.mstep.update import share_letter_statistics
from hsmmasr.training.run import TrainingRun
from tests.synthetic import random_model, sampled_corpus, wrap


def test_letters_that_share_the_time_of_one_sound_are_found(tmp_path):
    """Here `a` and `b` last a frame each, and `c` and `d` five."""
    random, tree = np.random.default_rng(0), Forest.unsplit(6, 1)
    means = np.column_stack([[-12, -12, 0, 0, 0, 0], 6 * np.eye(6)[:, 2:]])
    source = random_model(random, phones=6, states=1, dimension=5)
    streams = (FeatureStream(tree, Mixtures.single(means, np.ones((6, 5)))),)
    source = dataclasses.replace(
        source, streams=streams, durations=dataclasses.replace(source.durations, tree=tree)
    )
    words = [(4, 2, 3, 5), (2, 3, 4), (5, 4), (5, 2, 3)]
    texts = [[{words[k]: 1.0} for k in random.integers(4, size=3)] for _ in range(60)]
    data = sampled_corpus(random, tmp_path, source, texts, lambda leaf: 1 if leaf in (2, 3) else 5)
    run = TrainingRun(
        EStep(data, Settings().updated({"model.states": 1}), 1),
        wrap(source, {"a": {(2,): 1.0}}).lexicon,
    )
    assert find_pairs_to_join(run) == ["ab"]


def test_joined_letters_spell_known_and_new_words_and_an_unseen_accent_falls_back():
    lexicon = lexicon_from_transcripts(["schön", "nacht", "sehr"], "letters", ()).with_units(
        ["ch", "sch"]
    )

    def spelled(word):
        return " ".join(lexicon.phones[phone] for phone in next(iter(lexicon.pronounce(word))))

    assert list(map(spelled, ["schön", "Nacht", "rasche", "cént"])) == [
        "sch ö n",
        "n a ch t",
        "r a sch e",
        "c e n t",
    ]


def test_a_letter_without_data_takes_after_its_family():
    model = random_model(np.random.default_rng(1))
    tree = Forest.unsplit(5, 2)
    model = dataclasses.replace(
        model, streams=(FeatureStream(tree, Mixtures.single(np.zeros((10, 1)), np.ones((10, 1)))),)
    )
    statistics = np.zeros((10, 4))
    statistics[4:6] = [[100, 300, 1000, 0], [100, -200, 500, 0]]
    shared = share_letter_statistics(
        model, {"stream0": statistics}, letter_families(["<sil>", "<noise>", "a", "b", "ǎ"])
    )
    np.testing.assert_allclose(
        shared["stream0"][6:], [[0] * 4, [0] * 4, [10, 30, 100, 0], [10, -20, 50, 0]]
    )
