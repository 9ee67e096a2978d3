import dataclasses

import numpy as np
import soundfile
from conftest import run
from scipy.signal import lfilter
from synthetic import random_model

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.features.transforms import apply_affine, splice
from hsmmasr.formats.audio import Audio
from hsmmasr.training import fmllr, projection


def test_splicing_stays_within_each_utterance():
    assert splice(np.arange(5)[:, None], [2, 3], 1).tolist() == [[0, 0, 1], [0, 1, 1], [2, 2, 3], [2, 3, 4], [3, 4, 4]]


def targets_of(means, variances):
    return np.hstack([np.ones((len(means), 1)), 1 / variances, means / variances])


def test_transform_statistics_equal_their_formula():
    random = np.random.default_rng(0)
    x, means, variances = random.normal(size=(700, 3)), random.normal(size=(700, 3)), random.uniform(0.5, 2, (700, 3))
    statistics, extended = (
        fmllr.transform_statistics(x, targets_of(means, variances)),
        np.column_stack([x, np.ones(700)]),
    )
    np.testing.assert_allclose(
        statistics[:, :-2], np.einsum("ti,tj,tk->ijk", 1 / variances, extended, extended), atol=1e-2
    )
    np.testing.assert_allclose(statistics[:, -2], (means / variances).T @ extended, atol=1e-2)


def test_fmllr_undoes_a_known_distortion():
    random = np.random.default_rng(1)
    means, variances = random.normal(size=(20000, 4)) * 2, random.uniform(0.5, 2, (20000, 4))
    clean, distortion = random.normal(means, np.sqrt(variances)), np.eye(4, 5) + 0.3 * random.normal(size=(4, 5))
    heard = apply_affine(distortion, clean)
    transform = fmllr.estimate_transform(fmllr.transform_statistics(heard, targets_of(means, variances)))
    assert np.abs(apply_affine(transform, heard) - clean).mean() < 0.04


def test_without_speech_the_transform_is_the_identity():
    prior = fmllr.identity_statistics(random_model(np.random.default_rng(2)))
    np.testing.assert_allclose(fmllr.estimate_transform(200 * prior), np.eye(3, 4), atol=1e-6)


def test_lda_keeps_what_tells_classes_apart_and_mllt_makes_them_diagonal():
    random = np.random.default_rng(3)
    sources = random.normal(size=(8, 4000, 5)) * random.uniform(0.3, 2, (8, 1, 5)) * [1, 1, 1, 9, 9]
    sources[..., :3] += 4 * random.normal(size=(8, 1, 3))
    mixing = random.normal(size=(5, 5))
    x = sources @ mixing.T
    classes = np.column_stack([np.full(8, 4000), x.sum(axis=1), np.zeros((8, 6))])
    lda = projection.discriminant_projection({"classes": classes, "scatter": np.einsum("cti,ctj->ij", x, x)}, 1)
    extended = np.concatenate([x @ lda.matrix.T, np.ones((8, 4000, 1))], axis=2)
    recovered = np.abs(projection.rotated(lda, np.einsum("cti,ctj->cij", extended, extended)).matrix @ mixing)
    assert sorted(recovered.argmax(axis=1)) == [0, 1, 2]
    assert (np.sort(recovered, axis=1)[:, -2] < 0.06 * recovered.max(axis=1)).all()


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


def test_lm_writes_a_model_that_recognition_can_use(model_path, prompts, tmp_path):
    result = run("lm", SAMPLE / "train", "-o", tmp_path / "lm.arpa.gz", "--test", prompts)
    unigram = run("lm", SAMPLE / "train", "-o", tmp_path / "unigram.arpa", "--test", prompts, "--order", 1)
    assert (
        float(result.out.split("Perplexity ")[1].split()[0]) < float(unigram.out.split("Perplexity ")[1].split()[0]) / 3
    )
    assert errors(model_path, prompts, hsmmasr.build_graph(model_path, lm=tmp_path / "lm.arpa.gz")) < 30
