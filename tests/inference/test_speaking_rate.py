"""Speech that is slower or faster than the training speech."""

import dataclasses
import math

import numpy as np
import pytest

import hsmmasr
from hsmmasr.adaptation.speaking_rate import estimate_stretch
from hsmmasr.config.presets import preset_settings
from hsmmasr.graph.labels import LABEL
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.inference.rate_search import RateSearch
from hsmmasr.search.path import StateSegments
from tests.support.tempo import at_tempo, corpus_at_tempo


@pytest.fixture(scope="module")
def fixed_rate_recognizer(model, graph_path):
    """A recognizer that does not estimate the speaking rate."""
    settings = model.settings.updated({"duration.speaking_rate": False})
    return hsmmasr.Recognizer(dataclasses.replace(model, settings=settings), graph_path)


def streamed_texts(recognizer, samples):
    """Return the texts that live recognition gives for 8 kHz samples."""
    stream = recognizer.stream(8000)
    results = stream.accept(samples) + stream.finish()
    return [result.text for result in results]


@pytest.mark.parametrize("tempo", [0.5, 1.7])
def test_estimating_the_rate_removes_many_errors_at_another_tempo(
    recognizer, fixed_rate_recognizer, prompts, tempo, tmp_path
):
    corpus = corpus_at_tempo(prompts, tempo, tmp_path)

    errors = hsmmasr.score(corpus, recognizer.recognize_all(corpus)).errors
    fixed_rate_errors = hsmmasr.score(corpus, fixed_rate_recognizer.recognize_all(corpus)).errors

    assert errors < 0.6 * fixed_rate_errors


@pytest.mark.parametrize("tempo", [0.5, 1.5])
def test_times_stay_on_the_recordings_clock(recognizer, spoken, tempo):
    samples, text = spoken
    original_starts = [word.start for word in recognizer.recognize(samples, 8000).words]
    changed_samples = at_tempo(samples, tempo)

    result = recognizer.recognize(changed_samples, 8000, lattice=True)

    assert result.text == text
    assert [word.start * tempo for word in result.words] == pytest.approx(original_starts, abs=0.06)
    assert result.lattice.times[-1] == len(changed_samples) / 8000


def test_under_a_grammar_no_sound_is_taken_for_fast_speech(model, spoken, tmp_path):
    """At its own rate, a short noise would have the durations of some command."""
    samples, text = spoken
    grammar = tmp_path / "one.gram"
    grammar.write_text(f"#JSGF V1.0; grammar g; public <s> = {text};")
    pipeline = Pipeline(model, hsmmasr.build_graph(model, grammar=grammar), model.settings.search)
    rate_search = RateSearch(pipeline.decoder)

    def stretch_at(tempo):
        utterance = hsmmasr.Utterance("take", "take.wav")
        features = pipeline.reader.read_alone(utterance, at_tempo(samples, tempo), 8000)
        return rate_search(pipeline.score(features))

    assert stretch_at(1.5) == 1
    assert stretch_at(0.6) > 1.2


def test_a_stream_follows_a_change_of_rate(recognizer, fixed_rate_recognizer, spoken):
    samples, text = spoken
    slow = at_tempo(samples, 0.5)
    pause = np.zeros(12000)
    talk = np.concatenate([pause, slow, pause, samples, pause, slow])
    talk += 1e-4 * np.random.default_rng(0).normal(size=len(talk))

    assert streamed_texts(recognizer, talk) == [text] * 3
    assert streamed_texts(fixed_rate_recognizer, talk) != [text] * 3


def test_the_rate_of_a_long_recording_comes_from_excerpts(recognizer, spoken, monkeypatch):
    """A recording counts as long if its scores are too large to keep."""
    monkeypatch.setattr("hsmmasr.inference.scores._MAX_KEPT_BYTES", 0)
    samples, text = spoken
    slow_three_times = np.tile(at_tempo(samples, 0.5), 3)

    result = recognizer.recognize(slow_three_times, 8000)

    assert result.text == " ".join([text] * 3)


def test_the_stretch_equals_its_definition():
    # A pause, which does not count, is followed by phones of 24 and 6 frames. Both should last 8.
    labels = np.zeros(6, LABEL)
    labels["phone"] = [0, 0, 5, 5, 7, 7]
    labels["state"] = [0, 1, 0, 1, 0, 1]
    labels["duration"] = [0, 0, 1, 2, 2, 1]
    mean_durations = np.array([10.0, 3.0, 5.0])
    lengths = np.array([90, 70, 10, 14, 3, 3])
    ends = np.cumsum(lengths)
    states = StateSegments(labels, ends - lengths, ends)

    length_bias = 0.05
    prior_frames = 20
    slow_phone = 24 * (math.log(24 / 8) - length_bias)
    fast_phone = 6 * (math.log(6 / 8) - length_bias)
    expected = math.exp((slow_phone + fast_phone) / (24 + 6 + prior_frames))

    assert estimate_stretch([states], mean_durations) == pytest.approx(expected)


def test_the_papers_system_has_no_speaking_rate():
    assert not preset_settings("paper").duration.speaking_rate
