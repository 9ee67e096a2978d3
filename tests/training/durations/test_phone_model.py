"""The network that predicts the duration of a whole phone from its context."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import hsmmasr
from hsmmasr.acoustic.phone_durations import (
    STUDENT_DEGREES,
    PhoneDurationInputs,
    phone_duration_inputs,
    phone_log_densities,
)
from hsmmasr.graph.labels import LABEL
from hsmmasr.lexicon.phones import FIRST_SPEECH, SILENCE, SINGLE, positions
from hsmmasr.search.path import StateSegments
from hsmmasr.training.durations.phone_model import (
    group_into_words,
    objective_and_gradients,
    train_phone_durations,
)

PHONE_COUNT = 6
PAUSE_FRAMES = 20
HIDDEN_UNITS = 64


def random_alignment(random, stretch, lengthening=2.0):
    """Return three phrases of three words, each followed by a pause. A phone is one state.

    Phone p lasts about 3p · `stretch` frames, and `lengthening` times that in a phrase's last word.
    """
    phones = []
    word_positions = []
    durations = []
    for _ in range(3):
        for word_lengthening in (1, 1, lengthening):
            word = random.integers(FIRST_SPEECH, PHONE_COUNT, random.integers(1, 5))
            jitter = random.lognormal(0, 0.1, len(word))
            phones.extend(word)
            word_positions.extend(positions(len(word)))
            durations.extend(3 * word * stretch * word_lengthening * jitter)

        phones.append(SILENCE)
        word_positions.append(SINGLE)
        durations.append(PAUSE_FRAMES)

    labels = np.zeros(len(phones), LABEL)
    labels["phone"] = phones
    labels["position"] = word_positions
    ends = np.cumsum(np.rint(durations).astype(int))
    return StateSegments(labels=labels, starts=np.append(0, ends[:-1]), ends=ends)


def mean_score(duration_model, stretch, lengthening=2.0):
    """Return the model's mean score for a phone of speech in new alignments."""
    random = np.random.default_rng(1)
    scores = []
    for _ in range(30):
        words = group_into_words(random_alignment(random, stretch, lengthening), PHONE_COUNT)
        speech_phone_count = np.count_nonzero(words.segments.phones != SILENCE)
        scores.append(duration_model.scores(words, words.segments).sum() / speech_phone_count)
    return np.mean(scores)


@pytest.fixture(scope="module")
def duration_model():
    random = np.random.default_rng(0)
    alignments = [random_alignment(random, random.uniform(0.6, 1.6)) for _ in range(300)]
    return train_phone_durations(alignments, PHONE_COUNT)


def test_ordinary_speech_scores_about_zero(duration_model):
    assert abs(mean_score(duration_model, stretch=1)) < 0.2


def test_evenly_slow_speech_loses_little(duration_model):
    assert mean_score(duration_model, stretch=1.5) > -0.6


def test_speech_without_lengthening_before_a_pause_loses_more(duration_model):
    assert mean_score(duration_model, stretch=1, lengthening=1) < -0.6


def test_the_log_duration_has_a_student_density():
    locations = np.array([2.0, 1.0])
    log_scales = np.array([-1.0, 0.3])
    log_durations = np.log([5.0, 30.0])

    densities = phone_log_densities(np.column_stack([locations, log_scales]), log_durations)

    # p(d) = p(log d) / d
    student = stats.t.logpdf(log_durations, STUDENT_DEGREES, locations, np.exp(log_scales))
    np.testing.assert_allclose(densities, student - log_durations, atol=1e-6)


def test_gradients_equal_finite_differences(duration_model):
    random = np.random.default_rng(2)
    words = group_into_words(random_alignment(random, stretch=1), PHONE_COUNT)
    categories, numbers, log_durations = phone_duration_inputs(
        words, words.segments, duration_model.means, duration_model.words
    )
    dropout_scales = random.random((len(log_durations), HIDDEN_UNITS))

    # Finite differences need double precision.
    inputs = PhoneDurationInputs(categories, numbers.astype(float), log_durations.astype(float))
    model = dataclasses.replace(
        duration_model,
        embeddings=duration_model.embeddings.astype(float),
        layers=tuple(layer.astype(float) for layer in duration_model.layers),
    )

    objective, gradients = objective_and_gradients(model, inputs, dropout_scales)

    for weights, gradient in zip((model.embeddings, *model.layers), gradients, strict=True):
        step = 1e-7 * random.normal(size=weights.shape)
        weights += step
        moved_objective, _ = objective_and_gradients(model, inputs, dropout_scales)
        weights -= step
        assert moved_objective - objective == pytest.approx((gradient * step).sum(), rel=1e-3)


def test_too_little_speech_gives_no_model():
    alignment = random_alignment(np.random.default_rng(0), stretch=1)

    assert train_phone_durations([alignment] * 3, PHONE_COUNT) is None


@pytest.mark.parametrize(
    ("preset", "settings"),
    [("default", {"duration.family": "geometric"}), ("hmm", {}), ("paper", {})],
)
def test_geometric_durations_and_the_papers_system_get_no_phone_durations(
    preset, settings, small_corpus, monkeypatch
):
    # The size of the corpus must not be the reason.
    monkeypatch.setattr("hsmmasr.training.durations.phone_model._MIN_PHONES", 0)
    monophones_only = {
        "training.tune": False,
        "training.monophone_passes": 1,
        "model.context": "monophone",
        "mixture.components": 1,
    }

    model = hsmmasr.train(small_corpus, preset=preset, settings=monophones_only | settings)

    assert model.phone_durations is None
