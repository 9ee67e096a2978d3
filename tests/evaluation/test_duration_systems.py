"""Each way of modelling durations trains a model that recognizes its own training corpus."""

import pytest

import hsmmasr
from hsmmasr.cli.demo import SAMPLE

MAX_ERROR_RATE = 20


def train(corpus, duration_settings):
    settings = {**duration_settings, "training.tune": False, "mixture.components": 1}
    return hsmmasr.train(corpus, lexicon=SAMPLE / "lexicon.txt", settings=settings)


def error_rate(model, corpus):
    results = hsmmasr.Recognizer(model).recognize_all(corpus)
    return hsmmasr.score(corpus, results).error_rate


@pytest.mark.parametrize("family", ["gamma", "poisson", "lognormal"])
def test_another_family_trains_and_recognizes(family, small_corpus):
    model = train(small_corpus, {"duration.family": family})

    assert hsmmasr.describe(model)["duration_family"] == family
    assert error_rate(model, small_corpus) < MAX_ERROR_RATE


@pytest.mark.parametrize(
    ("setting", "value"), [("duration.statistics", "hmm"), ("duration.normalize", "true")]
)
def test_a_variant_of_gaussian_durations_trains_and_recognizes(setting, value, small_corpus):
    model = train(small_corpus, {setting: value})

    assert hsmmasr.describe(model)["duration_family"] == "gaussian"
    assert error_rate(model, small_corpus) < MAX_ERROR_RATE


def test_monophone_tying_gives_each_state_of_each_phone_one_duration(small_corpus):
    model = train(small_corpus, {"duration.tying": "monophone"})

    description = hsmmasr.describe(model)
    phones_with_silence_and_noise = len(description["phones"]) + 2
    assert description["duration_family"] == "gaussian"
    assert description["tied_duration_states"] == 3 * phones_with_silence_and_noise
    assert error_rate(model, small_corpus) < MAX_ERROR_RATE


def test_durations_can_be_tied_like_the_outputs(small_corpus):
    model = train(small_corpus, {"duration.tying": "outputs"})

    description = hsmmasr.describe(model)
    assert description["duration_family"] == "gaussian"
    assert description["tied_duration_states"] == description["streams"][0]["tied_states"]
    assert error_rate(model, small_corpus) < MAX_ERROR_RATE
