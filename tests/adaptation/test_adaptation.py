import dataclasses

import soundfile
from scipy.signal import lfilter

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.audio.files import Audio
from tests.conftest import run


def another_voice(source, target, speed=1.2):
    """A shorter vocal tract, faster speech and a coloured channel."""
    (target / "other").mkdir(parents=True)
    for utterance in hsmmasr.read_corpus(source):
        samples = Audio(soundfile.read(utterance.path, dtype="float32")[0], round(8000 * speed)).resampled(8000).samples
        soundfile.write(target / "other" / f"{utterance.id}.wav", lfilter([0.3], [1, -0.6], samples), 8000)
        (target / "other" / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return target


def errors(model, corpus, graph=None):
    return hsmmasr.score(corpus, hsmmasr.Recognizer(model, graph).recognize_all(corpus)).errors


def test_adapting_to_a_voice_removes_errors_and_keeps_the_graph(
    model_path, graph_path, small_corpus, prompts, tmp_path
):
    examples, test = another_voice(small_corpus, tmp_path / "examples"), another_voice(prompts, tmp_path / "test")
    assert run("adapt", examples, "-m", model_path, "-o", tmp_path / "adapted").status == 0
    assert errors(tmp_path / "adapted", test, graph_path) < 0.7 * errors(model_path, test, graph_path)
    assert 0.8 < hsmmasr.load_model(tmp_path / "adapted").training["stretch"] < 0.95


def test_the_accurate_preset_adapts_to_named_speakers_and_copes_with_a_lone_word(small_corpus, tmp_path):
    corpus = [dataclasses.replace(each, speaker="one") for each in hsmmasr.read_corpus(small_corpus)]
    settings = {
        "training.tune": False,
        "neural.epochs": 10,
        "neural.width": 64,
        "neural.blocks": 1,
        "duration.speaking_rate": True,
        "training.speed_perturbation": 0.1,
    }
    trained = hsmmasr.train(corpus, lexicon=SAMPLE / "lexicon.txt", preset="accurate", settings=settings)
    hsmmasr.save_model(trained, tmp_path / "model")
    model, other = hsmmasr.load_model(tmp_path / "model"), another_voice(small_corpus, tmp_path / "voice", 1.35)
    assert errors(model, other) < 0.7 * errors(model.without_adaptation, other)
    shortest = min(corpus, key=lambda each: each.path.stat().st_size)
    assert hsmmasr.Recognizer(model).recognize(shortest.path).text == " ".join(shortest.words)
    assert model.lexicon.pauses["please"] < model.acoustic.pause_probability
    assert min(model.lexicon.words["the"].values()) < 1 and not hsmmasr.Aligner(model).align(shortest).marked
