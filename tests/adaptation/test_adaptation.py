import dataclasses

import soundfile
from scipy.signal import lfilter

import hsmmasr
from hsmmasr.features.analysis import Analyzer
from hsmmasr.types.audio import Audio
from tests.conftest import run


def another_voice(source, target, speed=1.2):
    """A shorter vocal tract, faster speech and a coloured channel."""
    (target / "other").mkdir(parents=True)
    for utterance in hsmmasr.read_corpus(source):
        samples = (
            Audio(soundfile.read(utterance.path, dtype="float32")[0], round(8000 * speed))
            .resampled(8000)
            .samples
        )
        soundfile.write(
            target / "other" / f"{utterance.id}.wav", lfilter([0.3], [1, -0.6], samples), 8000
        )
        (target / "other" / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return target


def errors(model, corpus, graph=None):
    return hsmmasr.score(corpus, hsmmasr.Recognizer(model, graph).recognize_all(corpus)).errors


def test_adapting_to_a_voice_removes_errors_and_keeps_the_graph(
    model_path, graph_path, small_corpus, prompts, tmp_path
):
    examples, test = (
        another_voice(small_corpus, tmp_path / "examples"),
        another_voice(prompts, tmp_path / "test"),
    )
    assert run("adapt", examples, "-m", model_path, "-o", tmp_path / "adapted").status == 0
    assert errors(tmp_path / "adapted", test, graph_path) < 0.7 * errors(
        model_path, test, graph_path
    )
    assert 0.8 < hsmmasr.load_model(tmp_path / "adapted").training["stretch"] < 0.95


def test_a_named_speakers_recordings_are_analysed_once(model, graph_path, prompts, monkeypatch):
    corpus = [dataclasses.replace(each, speaker="one") for each in hsmmasr.read_corpus(prompts)[:4]]
    lengths, analyse = [], Analyzer.__call__
    monkeypatch.setattr(
        Analyzer,
        "__call__",
        lambda self, audio: lengths.append(audio.seconds) or analyse(self, audio),
    )
    settings = model.settings.updated({"features.normalization": "speaker", "transform.passes": 2})
    recognizer = hsmmasr.Recognizer(
        dataclasses.replace(model, settings=settings, unadapted=model.acoustic), graph_path
    )
    results = list(recognizer.recognize_all(corpus))
    assert len(lengths) == 4
    monkeypatch.setattr("hsmmasr.inference.reading._KEPT_SECONDS", 0)
    assert list(recognizer.recognize_all(corpus)) == results and len(lengths) > 8
