"""Each method of the `accurate` preset shows in the model that `train` gives, and does its job."""

import dataclasses
import logging
import shutil

import numpy as np
import pytest
import scipy.linalg

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.config.settings import Settings
from hsmmasr.inference.forced_pass import ForcedPass
from tests.support.voices import another_voice

SMALL = {
    "training.tune": False,
    "training.small_minutes": 0,
    "neural.width": 64,
    "neural.blocks": 1,
}


@pytest.fixture(scope="module")
def accurate(small_corpus, tmp_path_factory):
    folder = tmp_path_factory.mktemp("accurate")
    corpus = [
        dataclasses.replace(each, speaker="one") for each in hsmmasr.read_corpus(small_corpus)
    ]
    settings = SMALL | {
        "neural.epochs": 10,
        "duration.speaking_rate": True,
        "training.speed_perturbation": 0.1,
    }
    model = hsmmasr.train(
        corpus, lexicon=SAMPLE / "lexicon.txt", preset="accurate", settings=settings
    )
    hsmmasr.save_model(model, folder / "model")
    return hsmmasr.load_model(folder / "model")


def test_the_network_alone_recognizes_new_recordings(accurate, unseen_errors):
    stream = accurate.acoustic.streams[0]
    deaf = dataclasses.replace(
        accurate.acoustic, streams=(dataclasses.replace(stream, weight=1e-6),)
    )
    assert unseen_errors(dataclasses.replace(accurate, acoustic=deaf, unadapted=None)) < 40


def test_recognition_adapts_to_a_new_voice(accurate, prompts, unseen_errors, tmp_path):
    other = another_voice(prompts, tmp_path)
    assert unseen_errors(accurate, other) < 0.7 * unseen_errors(accurate.without_adaptation, other)


def test_training_adapts_to_its_speakers(accurate):
    """Copies at other speeds are other speakers, and transforms take out what sets them apart."""
    adapted, plain = (
        each.streams[0].mixtures.variances for each in (accurate.acoustic, accurate.unadapted)
    )
    stages = [each["stage"] for each in accurate.training["passes"]]
    before, after = (
        each["objective"]
        for each in accurate.training["passes"][stages.index("speakers") - 1 :][:2]
    )
    assert after > before + 0.5 and abs(np.log(plain / adapted)).mean() > 0.02


def test_the_projection_separates_states_and_leaves_them_diagonal(accurate, small_corpus):
    forced, frames, phones = ForcedPass(accurate, strict=True), [], []
    for utterance in hsmmasr.read_corpus(small_corpus):
        found = forced.supervise(forced.reader.read_alone(utterance))
        labels = np.repeat(found.states.labels, found.states.ends - found.states.starts)
        frames.append(found.features[labels["phone"] > 1])
        phones.append((3 * labels["phone"] + labels["state"])[labels["phone"] > 1])
    frames, phones = np.vstack(frames).astype(float), np.concatenate(phones)
    within = np.array(
        [
            np.cov(frames[phones == each].T)
            for each in np.unique(phones)
            if (phones == each).sum() > 100
        ]
    )

    def off_diagonal(axes):
        rotated = axes.T @ within @ axes
        return np.mean(
            np.log(np.diagonal(rotated, 0, 1, 2)).sum(axis=1) - np.linalg.slogdet(rotated)[1]
        )

    separation, discriminants = scipy.linalg.eigh(np.cov(frames.T), within.mean(axis=0))
    assert accurate.front_end.projection.context == 4 and separation.max() > 3
    assert off_diagonal(np.eye(39)) < off_diagonal(discriminants) - 1


def test_pronunciations_and_pauses_are_learned_and_a_lone_word_is_recognized(accurate, prompts):
    shortest = min(hsmmasr.read_corpus(prompts), key=lambda each: each.path.stat().st_size)
    graph = hsmmasr.build_graph(
        accurate, words=[*shortest.words, "please", "one", "the", "password", "message"]
    )
    assert hsmmasr.Recognizer(accurate, graph).recognize(shortest.path).text == " ".join(
        shortest.words
    )
    assert accurate.lexicon.pauses["please"] < accurate.acoustic.pause_probability
    assert (
        min(accurate.lexicon.words["the"].values()) < 1
        and not hsmmasr.Aligner(accurate).align(shortest).marked
    )


def test_pitch_alone_tells_words_apart_even_where_a_network_scores_the_spectrum(prompts, tmp_path):
    """Every recording is the same sound. Only the F0 in the file beside it is high or low."""
    source, corpus = min(prompts.glob("*.wav"), key=lambda path: path.stat().st_size), []
    random, voiced = np.random.default_rng(0), hsmmasr.track_pitch(source).f0 > 0
    for number in range(24):
        word, path = ("high", "low")[number % 2], shutil.copy(source, tmp_path / f"{number}.wav")
        np.savetxt(
            path.with_suffix(".f0"),
            voiced * random.normal(240 if word == "high" else 120, 5, len(voiced)),
        )
        corpus.append(hsmmasr.Utterance(str(number), str(path), word, "one"))
    (tmp_path / "lexicon").write_text("high a1 b1\nlow a2 b2\n")
    settings = SMALL | {
        "features.pitch": True,
        "features.pitch_source": "files",
        "neural.epochs": 2,
        "neural.weight": 1,
    }
    model = hsmmasr.train(corpus[:16], lexicon=tmp_path / "lexicon", settings=settings)
    heard = hsmmasr.Recognizer(model).recognize_all(corpus[16:])
    assert [set(each.text.split()) for each in heard] == [{"high"}, {"low"}] * 4


def test_naming_settings_at_their_defaults_changes_nothing(tiny_corpus, tmp_path, caplog):
    caplog.set_level(logging.INFO, "hsmmasr")
    named = {
        key: value for key, value in Settings().flat().items() if not key.startswith("search.")
    }
    for name, settings in (("plain", {}), ("named", named)):
        hsmmasr.save_model(
            hsmmasr.train(tiny_corpus, settings=settings | {"training.tune": False}),
            tmp_path / name,
        )
    assert (tmp_path / "named").read_bytes() == (tmp_path / "plain").read_bytes()
    assert caplog.text.count("minutes of speech: mixing several trees") == 2
