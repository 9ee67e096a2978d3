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
from hsmmasr.lexicon.phones import SILENCE, positions
from hsmmasr.search.path import StateSegments
from hsmmasr.training.durations.phone_model import (
    group_into_words,
    objective_and_gradients,
    train_phone_durations,
)

PHONES = 6


def utterance(random, tempo, lengthening=2.0):
    """Phone p lasts about 3p frames, and longer in a word before a pause."""
    rows, lengths = [], []
    for _ in range(3):
        for last in (False, False, True):
            word = random.integers(2, PHONES, random.integers(1, 5))
            rows += [
                (0, 0, phone, place, 0)
                for phone, place in zip(word, positions(len(word)), strict=True)
            ]
            lengths += list(
                3
                * word
                * tempo
                * (lengthening if last else 1)
                * random.lognormal(0, 0.1, len(word))
            )
        rows.append((0, 0, SILENCE, positions(1)[0], 0))
        lengths.append(20)
    ends = np.cumsum(np.rint(lengths).astype(int))
    return StateSegments(np.array(rows, LABEL), np.append(0, ends[:-1]), ends)


@pytest.fixture(scope="module")
def trained():
    random = np.random.default_rng(0)
    return train_phone_durations(
        [utterance(random, random.uniform(0.6, 1.6)) for _ in range(300)], PHONES
    )


def mean_score(model, **how):
    random = np.random.default_rng(1)
    utterances = [group_into_words(utterance(random, **how), PHONES) for _ in range(30)]
    return np.mean(
        [
            model.scores(each, each.segments).sum() / np.count_nonzero(each.segments.phones)
            for each in utterances
        ]
    )


def test_it_learns_the_tempo_and_lengthening_before_a_pause(trained):
    assert abs(mean_score(trained, tempo=1)) < 0.2
    assert mean_score(trained, tempo=1.5) > -0.6 > mean_score(trained, tempo=1, lengthening=1)


def test_the_density_is_students():
    outputs, lengths = np.array([[2.0, -1.0], [1.0, 0.3]]), np.array([5.0, 30.0])
    expected = stats.t.logpdf(
        np.log(lengths), STUDENT_DEGREES, outputs[:, 0], np.exp(outputs[:, 1])
    ) - np.log(lengths)
    np.testing.assert_allclose(phone_log_densities(outputs, np.log(lengths)), expected, atol=1e-6)


def test_gradients_equal_finite_differences(trained):
    random = np.random.default_rng(2)
    words = group_into_words(utterance(random, 1), PHONES)
    categories, numbers, logs = phone_duration_inputs(
        words, words.segments, trained.means, trained.words
    )
    inputs, kept = (
        PhoneDurationInputs(categories, numbers.astype(float), logs.astype(float)),
        random.random((len(logs), 64)),
    )
    weights = [each.astype(float) for each in (trained.embeddings, *trained.layers)]
    model = dataclasses.replace(trained, embeddings=weights[0], layers=tuple(weights[1:]))
    before, slopes = objective_and_gradients(model, inputs, kept)
    for values, slope in zip(weights, slopes, strict=True):
        values += (step := 1e-7 * random.normal(size=values.shape))
        assert objective_and_gradients(model, inputs, kept)[0] - before == pytest.approx(
            (slope * step).sum(), rel=1e-3
        )
        values -= step


def test_too_little_speech_gives_no_model():
    assert train_phone_durations([utterance(np.random.default_rng(0), 1)] * 3, PHONES) is None


@pytest.mark.parametrize(
    ("preset", "settings"),
    [("default", {"duration.family": "geometric"}), ("hmm", {}), ("paper", {})],
)
def test_geometric_durations_and_the_papers_system_have_none(
    preset, settings, small_corpus, monkeypatch
):
    monkeypatch.setattr("hsmmasr.training.durations.phone_model._MIN_PHONES", 0)
    quick = {
        "training.tune": False,
        "model.context": "monophone",
        "mixture.components": 1,
        "training.monophone_passes": 1,
    }
    assert (
        hsmmasr.train(small_corpus, preset=preset, settings=quick | settings).phone_durations
        is None
    )
