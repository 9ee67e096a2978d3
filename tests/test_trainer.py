"""Each method of the `accurate` preset shows in the model that `train` gives, and does its job."""

import dataclasses
import logging
import shutil
from unittest import mock

import numpy as np
import pytest
import scipy.linalg

import hsmmasr
from hsmmasr import trainer
from hsmmasr.config.presets import SMALL_CORPUS, preset_settings
from hsmmasr.config.settings import Settings
from hsmmasr.evaluation.tuning import WEIGHT_NAMES
from hsmmasr.inference.forced_pass import ForcedPass
from hsmmasr.lexicon.phones import FIRST_SPEECH
from tests.support.training_runs import (
    SAMPLE_LEXICON,
    TINY_NETWORK,
    saved_bytes,
    without_speaking_rate,
)
from tests.support.voices import another_voice

ONE_TREE = {"training.small_minutes": 0}
UNTUNED = {"training.tune": False}


def file_size(path):
    return path.stat().st_size


@pytest.fixture(scope="module")
def accurate(small_corpus, tmp_path_factory):
    """An untuned model of the `accurate` preset, after it has been saved and loaded."""
    corpus = [
        dataclasses.replace(utterance, speaker="one")
        for utterance in hsmmasr.read_corpus(small_corpus)
    ]
    settings = {
        **ONE_TREE,
        **UNTUNED,
        **TINY_NETWORK,
        "neural.epochs": 10,
        "duration.speaking_rate": True,
        "training.speed_perturbation": 0.1,
    }
    model = hsmmasr.train(corpus, lexicon=SAMPLE_LEXICON, preset="accurate", settings=settings)

    path = tmp_path_factory.mktemp("accurate") / "model"
    hsmmasr.save_model(model, path)
    return hsmmasr.load_model(path)


@pytest.fixture(scope="module")
def shortest_prompt(prompts):
    return min(hsmmasr.read_corpus(prompts), key=lambda utterance: file_size(utterance.path))


def test_the_network_alone_recognizes_new_recordings(accurate, unseen_errors):
    """The speaking rate is not estimated, so that the errors are the network's.

    This untuned model deletes many words, and a rate that is estimated from its hypotheses makes it
    delete more.
    """
    muted_gaussians = dataclasses.replace(accurate.acoustic.streams[0], weight=1e-6)
    acoustic = dataclasses.replace(accurate.acoustic, streams=(muted_gaussians,))
    network_alone = dataclasses.replace(accurate, acoustic=acoustic, unadapted=None)

    assert unseen_errors(without_speaking_rate(network_alone)) < 40


def test_recognition_adapts_to_a_new_voice(accurate, prompts, unseen_errors, tmp_path):
    corpus = another_voice(prompts, tmp_path)

    adapted_errors = unseen_errors(accurate, corpus)
    unadapted_errors = unseen_errors(accurate.without_adaptation, corpus)

    assert adapted_errors < 0.7 * unadapted_errors


def test_speaker_transforms_raise_the_training_objective(accurate):
    """Copies at other speeds are other speakers, and transforms take out what sets them apart."""
    passes = accurate.training["passes"]
    first_adapted = [record["stage"] for record in passes].index("speakers")

    assert passes[first_adapted]["objective"] > passes[first_adapted - 1]["objective"] + 0.5


def test_adapted_and_unadapted_gaussians_differ(accurate):
    adapted = accurate.acoustic.streams[0].mixtures.variances
    unadapted = accurate.unadapted.streams[0].mixtures.variances

    assert np.abs(np.log(unadapted / adapted)).mean() > 0.02


def aligned_speech(model, corpus):
    """Return the features of a corpus's frames of speech, and each frame's monophone state."""
    forced_pass = ForcedPass(model, strict=True)
    features = []
    states = []
    for utterance in hsmmasr.read_corpus(corpus):
        aligned = forced_pass.supervise(forced_pass.reader.read_alone(utterance))
        labels = np.repeat(aligned.states.labels, aligned.states.lengths)
        is_speech = labels["phone"] >= FIRST_SPEECH
        features.append(aligned.features[is_speech])
        states.append(
            model.acoustic.states * labels["phone"][is_speech] + labels["state"][is_speech]
        )
    return np.vstack(features).astype(float), np.concatenate(states)


def diagonal_loss(covariances):
    """Return the mean of log det diag(Σ) - log det Σ, which is zero for diagonal covariances."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    _, log_determinants = np.linalg.slogdet(covariances)
    return np.mean(np.log(variances).sum(axis=1) - log_determinants)


def test_the_projection_separates_states_and_leaves_them_diagonal(accurate, small_corpus):
    features, states = aligned_speech(accurate, small_corpus)
    common_states = [state for state in np.unique(states) if np.sum(states == state) > 100]
    within = np.array([np.cov(features[states == state].T) for state in common_states])

    # These are the axes that LDA would give without MLLT.
    separations, lda_axes = scipy.linalg.eigh(np.cov(features.T), within.mean(axis=0))

    assert accurate.front_end.projection.context == 4
    assert features.shape[1] == 39
    assert separations.max() > 3
    assert diagonal_loss(within) < diagonal_loss(lda_axes.T @ within @ lda_axes) - 1


def test_the_probability_of_a_pause_is_learned_for_each_word(accurate):
    assert accurate.lexicon.pauses["please"] < accurate.acoustic.pause_probability


def test_the_probabilities_of_pronunciations_are_learned(accurate):
    assert min(accurate.lexicon.words["the"].values()) < 1


def test_a_lone_word_is_recognized(accurate, shortest_prompt):
    words = [*shortest_prompt.words, "please", "one", "the", "password", "message"]
    recognizer = hsmmasr.Recognizer(accurate, hsmmasr.build_graph(accurate, words=words))

    result = recognizer.recognize(shortest_prompt.path)

    assert result.text == " ".join(shortest_prompt.words)


def test_a_lone_word_is_aligned_without_marks(accurate, shortest_prompt):
    assert not hsmmasr.Aligner(accurate).align(shortest_prompt).marked


@dataclasses.dataclass(frozen=True)
class TunedTraining:
    """A tuned model, with the ids of the utterances trained on before tuning and tuned on."""

    model: hsmmasr.Model
    training_ids: set[str]
    tuning_ids: set[str]


@pytest.fixture(scope="module")
def tuned(small_corpus):
    """A training of the `accurate` preset with its tuning on."""
    settings = ONE_TREE | TINY_NETWORK | {"neural.epochs": 5}
    with (
        mock.patch.object(trainer, "run_recipe", wraps=trainer.run_recipe) as run_recipe,
        mock.patch.object(trainer, "read_examples", wraps=trainer.read_examples) as read_examples,
    ):
        model = hsmmasr.train(
            small_corpus, lexicon=SAMPLE_LEXICON, preset="accurate", settings=settings
        )

    training_run = run_recipe.call_args.args[0]
    training_ids = set()
    for shard in training_run.data.shards:
        if not shard.held_out:
            training_ids.update(utterance.id for utterance in shard.utterances)

    tuning_utterances = read_examples.call_args.args[1]
    return TunedTraining(model, training_ids, {utterance.id for utterance in tuning_utterances})


def test_tuning_uses_a_held_out_tenth_of_the_corpus(tuned, small_corpus):
    corpus_ids = {utterance.id for utterance in hsmmasr.read_corpus(small_corpus)}

    assert tuned.tuning_ids == corpus_ids - tuned.training_ids
    assert len(tuned.tuning_ids) == pytest.approx(len(corpus_ids) / 10, abs=1)
    assert tuned.model.training["tuned_on"] == len(tuned.tuning_ids)


def test_tuning_moves_the_presets_search_weights(tuned):
    def weights(settings):
        return {name: getattr(settings.search, name) for name in WEIGHT_NAMES}

    assert weights(tuned.model.settings) != weights(preset_settings("accurate"))


def test_a_tuned_model_recognizes_new_recordings(tuned, unseen_errors):
    assert tuned.model.neural is not None
    assert tuned.model.adapts
    assert unseen_errors(tuned.model) < 40


def test_pitch_alone_tells_words_apart_even_where_a_network_scores_the_spectrum(prompts, tmp_path):
    """Every recording is the same sound. Only the F0 in the file beside it is high or low."""
    random = np.random.default_rng(0)
    sound = min(prompts.glob("*.wav"), key=file_size)
    is_voiced = hsmmasr.track_pitch(sound).f0 > 0
    mean_f0 = {"high": 240, "low": 120}

    corpus = []
    for number, word in enumerate(["high", "low"] * 12):
        path = shutil.copy(sound, tmp_path / f"{number}.wav")
        f0 = random.normal(mean_f0[word], 5, len(is_voiced))
        np.savetxt(path.with_suffix(".f0"), np.where(is_voiced, f0, 0))
        corpus.append(hsmmasr.Utterance(str(number), str(path), words=word, speaker="one"))

    lexicon = tmp_path / "lexicon"
    lexicon.write_text("high a1 b1\nlow a2 b2\n")
    settings = {
        **ONE_TREE,
        **UNTUNED,
        **TINY_NETWORK,
        "features.pitch": True,
        "features.pitch_source": "files",
        "neural.epochs": 2,
        "neural.weight": 1,
    }

    model = hsmmasr.train(corpus[:16], lexicon=lexicon, settings=settings)
    results = hsmmasr.Recognizer(model).recognize_all(corpus[16:])

    assert [set(result.text.split()) for result in results] == [{"high"}, {"low"}] * 4


def test_naming_settings_at_their_defaults_changes_nothing(tiny_corpus, tmp_path, caplog):
    """A named setting keeps its value, so those that a small corpus would change are left out."""
    caplog.set_level(logging.INFO, "hsmmasr")
    defaults = {
        key: value
        for key, value in Settings().flat().items()
        if key not in SMALL_CORPUS and not key.startswith("search.")
    }

    plain = hsmmasr.train(tiny_corpus, settings=UNTUNED)
    named = hsmmasr.train(tiny_corpus, settings=defaults | UNTUNED)

    assert saved_bytes(named, tmp_path / "named") == saved_bytes(plain, tmp_path / "plain")
    assert caplog.text.count("minutes of speech: mixing several trees") == 2
