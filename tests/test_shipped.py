import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr import shipped
from hsmmasr.features.augmentation import active_level
from hsmmasr.features.encoders.encoder import Encoder
from tests.conftest import run

GRAPHS = Path(__file__).parents[1] / "graphs"


@pytest.fixture(scope="module")
def english():
    return hsmmasr.load_model("english")


@pytest.fixture(scope="module")
def key(english, spoken):
    """The words "pound key", tightly cut."""
    words = hsmmasr.Aligner(english).align(*spoken, 8000).words
    return spoken[0][int(8000 * words[-2].start) : int(8000 * words[-1].end)]


def test_the_models_fit_their_budgets_and_digests(english):
    sizes = {name: (shipped.FOLDER / f"{name}.model").stat().st_size for name in shipped.DIGESTS}
    assert sizes["english"] <= 30e6 and sum(sizes.values()) < 55e6
    assert english.graph_digest == shipped.DIGESTS["english"]
    assert hsmmasr.load_model("english-1").graph_digest == shipped.DIGESTS["english-1"]


def test_a_strangers_telephone_speech_is_recognized_with_no_options(prompts, tmp_path):
    done = run("recognize", prompts, "-o", tmp_path / "heard.txt")
    assert done.status == 0 and "narrower" not in done.err
    assert hsmmasr.score(prompts, tmp_path / "heard.txt").error_rate < 35
    assert "Compiling the graph" not in run("recognize", prompts / "vm-newpassword.wav").err


def test_a_graph_of_the_first_english_model_finds_it(prompts, spoken, tmp_path):
    (tmp_path / "words").write_text("\n".join(spoken[1].split()))
    assert (
        run(
            "graph", "-m", "english-1", "--words", tmp_path / "words", "-o", tmp_path / "old.graph"
        ).status
        == 0
    )
    audio, expected = (
        prompts / "vm-newpassword.wav",
        hsmmasr.Recognizer("english-1", tmp_path / "old.graph"),
    )
    found = json.loads(
        run("recognize", audio, "--graph", tmp_path / "old.graph", "--format", "json").out
    )
    assert "password" in found["text"] and found["text"] == expected.recognize(audio).text
    assert (
        hsmmasr.Recognizer(graph=hsmmasr.load_graph(tmp_path / "old.graph")).recognize(audio).text
        == found["text"]
    )


def test_a_users_file_comes_before_a_shipped_name_and_none_is_overwritten(
    model, prompts, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert "name a copy with -o" in run("tune", prompts, "-m", "english").err and not list(
        tmp_path.iterdir()
    )
    hsmmasr.save_model(model, "english")
    assert hsmmasr.load_model("english").graph_digest == model.graph_digest


def test_a_grammar_accepts_its_phrase_in_noise_and_nothing_else(english, key, spoken, tmp_path):
    (tmp_path / "keys.gram").write_text("public <key> = (pound | star) key;")
    keys = hsmmasr.Recognizer(english, hsmmasr.build_graph(english, grammar=tmp_path / "keys.gram"))
    digits = hsmmasr.Recognizer(
        english, hsmmasr.build_graph(english, grammar=GRAPHS / "digits.gram")
    )
    noise = active_level(key, 8000) / 3 * np.random.default_rng(0).normal(size=len(key))
    assert [keys.recognize(each, 8000).text for each in (key, key + noise)] == ["pound key"] * 2
    assert all(
        each.rejected for each in (digits.recognize(key, 8000), keys.recognize(spoken[0], 8000))
    )
    steady = digits.recognize(noise, 8000)
    assert (
        not steady.words and steady.confidence < 1 == digits.recognize(0 * noise, 8000).confidence
    )


@pytest.mark.parametrize("name", ["english", "sample"])
def test_loud_noise_between_sentences_pulls_in_no_words(name, english, model, prompts):
    aligner, pieces, expected = hsmmasr.Aligner(english if name == "english" else model), [], []
    corpus, random = hsmmasr.read_corpus(prompts)[:6], np.random.default_rng(0)
    for each in corpus:
        samples, at = soundfile.read(each.path)[0], sum(map(len, pieces)) / 8000
        expected += [(at + word.start, at + word.end) for word in aligner.align(each).words]
        pieces += [samples, samples.std() * random.normal(size=5 * 8000)]
    found = aligner.align(
        np.concatenate(pieces), " ".join(word for each in corpus for word in each.words), 8000
    )
    assert np.abs(np.array([(word.start, word.end) for word in found.words]) - expected).max() < 0.3


def test_the_large_model_takes_its_encoder_from_the_hub_and_its_words_from_the_default(
    english, monkeypatch
):
    """The real encoder is too large for a test, so an empty one of its shape stands in."""
    asked, shape = [], {"layers": 12, "width": 768, "heads": 12}
    weights = {f"layers.{number}.fc1.bias": np.zeros(1) for number in range(12)}
    monkeypatch.setattr(
        shipped,
        "load_encoder",
        lambda name, _: asked.append(name) or Encoder(name, "whisper", shape, weights),
    )
    monkeypatch.setattr(Encoder, "check", lambda self: None)
    large = hsmmasr.load_model("english-large")
    assert asked == [large.front_end.encoder.name] == ["openai/whisper-small"]
    assert len(large.front_end.encoder.weights) == max(large.front_end.readout.layers)
    assert (
        shipped.name_for_digest(large.graph_digest)
        == shipped.general_english_name(large)
        == "english-large"
    )
    assert large.lexicon.words.keys() == english.lexicon.words.keys()
    assert large.language.vocabulary == english.language.vocabulary
