"""Speech that is slower or faster than the training speech."""

import dataclasses
import math

import numpy as np
import pytest

import hsmmasr
from hsmmasr.adaptation.speaking_rate import estimate_stretch
from hsmmasr.config.presets import preset_settings
from hsmmasr.graph.labels import LABEL
from hsmmasr.search.path import StateSegments
from tests.tempo import at_tempo, corpus_at_tempo


@pytest.fixture(scope="module")
def fixed_rate(model, graph_path):
    settings = model.settings.updated({"duration.speaking_rate": False})
    return hsmmasr.Recognizer(dataclasses.replace(model, settings=settings), graph_path)


@pytest.mark.parametrize("tempo", [0.5, 1.7])
def test_the_rate_removes_most_errors_at_another_tempo(
    recognizer, fixed_rate, prompts, tempo, tmp_path
):
    corpus = corpus_at_tempo(prompts, tempo, tmp_path)
    errors = hsmmasr.score(corpus, recognizer.recognize_all(corpus)).errors
    assert errors < 0.6 * hsmmasr.score(corpus, fixed_rate.recognize_all(corpus)).errors


@pytest.mark.parametrize("tempo", [0.5, 1.5])
def test_times_stay_on_the_recordings_clock(recognizer, spoken, tempo):
    samples, text = spoken
    original = recognizer.recognize(samples, 8000)
    changed = recognizer.recognize(at_tempo(samples, tempo), 8000, lattice=True)

    assert changed.text == text
    starts = [word.start * tempo for word in changed.words]
    assert starts == pytest.approx([word.start for word in original.words], abs=0.06)
    assert changed.lattice.times[-1] == len(at_tempo(samples, tempo)) / 8000


def test_a_stream_follows_a_change_of_rate(recognizer, fixed_rate, spoken):
    samples, text = spoken
    pause = np.zeros(12000)
    talk = np.concatenate(
        [pause, at_tempo(samples, 0.5), pause, samples, pause, at_tempo(samples, 0.5)]
    )
    talk += np.random.default_rng(0).normal(size=len(talk)) * 1e-4

    def texts(listener):
        stream = listener.stream(8000)
        return [result.text for result in stream.accept(talk) + stream.finish()]

    assert texts(recognizer) == [text] * 3
    assert texts(fixed_rate) != [text] * 3


def test_the_rate_of_a_long_recording_comes_from_excerpts(recognizer, spoken, monkeypatch):
    samples, text = spoken
    monkeypatch.setattr("hsmmasr.inference.scores._MAX_KEPT_BYTES", 0)
    assert recognizer.recognize(np.tile(at_tempo(samples, 0.5), 3), 8000).text == " ".join(
        [text] * 3
    )


def test_the_stretch_equals_its_definition():
    labels = np.zeros(6, LABEL)
    labels["phone"] = 0, 0, 5, 5, 7, 7
    labels["state"] = 0, 1, 0, 1, 0, 1
    labels["duration"] = 0, 0, 1, 2, 2, 1
    ends = np.cumsum([90, 70, 10, 14, 3, 3])
    states = StateSegments(labels, np.append(0, ends[:-1]), ends)

    log_stretch = (24 * (math.log(24 / 8) - 0.05) + 6 * (math.log(6 / 8) - 0.05)) / (24 + 6 + 20)
    assert estimate_stretch([states], np.array([10.0, 3.0, 5.0])) == pytest.approx(
        math.exp(log_stretch)
    )


def test_the_papers_system_has_no_speaking_rate():
    assert not preset_settings("paper").duration.speaking_rate
