"""Adapting to a speaker, beforehand with `adapt` or during recognition."""

import dataclasses

import hsmmasr
from hsmmasr.features.analysis import Analyzer
from tests.support.command_line import run
from tests.support.voices import another_voice, count_errors


def record_analyses(monkeypatch):
    """Return a list that receives the length of each piece of audio that is analysed from now."""
    lengths = []
    analyse = Analyzer.__call__

    def record_and_analyse(analyzer, audio):
        lengths.append(audio.seconds)
        return analyse(analyzer, audio)

    monkeypatch.setattr(Analyzer, "__call__", record_and_analyse)
    return lengths


def test_adapting_to_a_faster_voice_learns_its_rate_and_removes_errors_with_the_same_graph(
    model_path, graph_path, small_corpus, prompts, tmp_path
):
    examples = another_voice(small_corpus, tmp_path / "examples")
    test_set = another_voice(prompts, tmp_path / "test")
    errors_before = count_errors(model_path, test_set, graph_path)
    adapted_path = tmp_path / "adapted"

    command = run("adapt", examples, "-m", model_path, "-o", adapted_path)

    assert command.status == 0
    assert count_errors(adapted_path, test_set, graph_path) < 0.7 * errors_before
    assert 0.8 < hsmmasr.load_model(adapted_path).training["stretch"] < 0.95


def test_a_named_speakers_recordings_are_analysed_once(model, graph_path, prompts, monkeypatch):
    """The speaker's mean, each pass of adaptation and recognition all need the same features."""
    utterances = hsmmasr.read_corpus(prompts)[:4]
    corpus = [dataclasses.replace(utterance, speaker="one") for utterance in utterances]
    analyses = record_analyses(monkeypatch)
    settings = model.settings.updated({"features.normalization": "speaker", "transform.passes": 2})
    adapting_model = dataclasses.replace(model, settings=settings, unadapted=model.acoustic)
    recognizer = hsmmasr.Recognizer(adapting_model, graph_path)

    results = list(recognizer.recognize_all(corpus))

    assert len(analyses) == 4

    # Without room to keep the features, they are computed again, and give the same results.
    monkeypatch.setattr("hsmmasr.inference.reading._KEPT_SECONDS", 0)
    uncached_results = list(recognizer.recognize_all(corpus))

    assert len(analyses) > 8
    assert uncached_results == results
