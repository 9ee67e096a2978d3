"""The English models that come with the package."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.features.augmentation import active_level
from hsmmasr.features.encoders.encoder import Encoder
from hsmmasr.shipped import DIGESTS, FOLDER, general_english_name, name_for_digest
from tests.support.command_line import run, run_successfully
from tests.support.fixture_files import PROMPT, PROMPT_TEXT
from tests.support.sample_corpus import SAMPLE_RATE

GRAMMARS = Path(__file__).parents[1] / "graphs"


@pytest.fixture(scope="module")
def english():
    return hsmmasr.load_model("english")


# The files and their names


def test_the_models_fit_their_budgets():
    sizes = {name: (FOLDER / f"{name}.model").stat().st_size for name in DIGESTS}

    assert sizes["english"] <= 30e6
    assert sum(sizes.values()) < 55e6


def test_the_listed_digests_are_those_of_the_models(english):
    assert english.graph_digest == DIGESTS["english"]
    assert hsmmasr.load_model("english-1").graph_digest == DIGESTS["english-1"]


def test_a_graph_of_the_first_english_model_finds_that_model(prompts, spoken, tmp_path):
    _, transcript = spoken
    audio = prompts / "vm-newpassword.wav"
    word_list = tmp_path / "words"
    word_list.write_text("\n".join(transcript.split()))
    graph_path = tmp_path / "old.graph"
    run_successfully("graph", "-m", "english-1", "--words", word_list, "-o", graph_path)
    expected_text = hsmmasr.Recognizer("english-1", graph_path).recognize(audio).text

    # Neither the command nor the constructor is told which model to use.
    outcome = run("recognize", audio, "--graph", graph_path, "--format", "json")
    result = hsmmasr.Recognizer(graph=hsmmasr.load_graph(graph_path)).recognize(audio)

    assert "password" in expected_text
    assert json.loads(outcome.out)["text"] == expected_text
    assert result.text == expected_text


def test_a_shipped_model_is_not_tuned_in_place(prompts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    outcome = run("tune", prompts, "-m", "english")

    assert "name a copy with -o" in outcome.err
    assert list(tmp_path.iterdir()) == []


def test_a_users_file_comes_before_a_shipped_name(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    hsmmasr.save_model(model, "english")

    assert hsmmasr.load_model("english").graph_digest == model.graph_digest


# Dictation and alignment


def test_a_strangers_telephone_speech_is_recognized_with_no_options(prompts, tmp_path):
    output = tmp_path / "results.txt"

    outcome = run_successfully("recognize", prompts, "-o", output)

    assert "narrower" not in outcome.err  # There is no warning about the telephone's bandwidth.
    assert hsmmasr.score(prompts, output).error_rate < 35

    # The graph of general English is kept for later runs.
    second_outcome = run("recognize", prompts / "vm-newpassword.wav")

    assert "Compiling the graph" not in second_outcome.err


@pytest.mark.parametrize("model_fixture", ["english", "model"], ids=["english", "sample"])
def test_loud_noise_between_sentences_pulls_in_no_words(model_fixture, prompts, request):
    aligner = hsmmasr.Aligner(request.getfixturevalue(model_fixture))
    rng = np.random.default_rng(0)

    # Each sentence is followed by five seconds of noise as loud as itself. Its words should stay
    # where they are when it is aligned alone.
    pieces = []
    words = []
    expected_times = []
    for utterance in hsmmasr.read_corpus(prompts)[:6]:
        offset = sum(map(len, pieces)) / SAMPLE_RATE
        for word in aligner.align(utterance).words:
            expected_times.append((offset + word.start, offset + word.end))

        samples, _ = soundfile.read(utterance.path)
        noise = samples.std() * rng.normal(size=5 * SAMPLE_RATE)
        pieces += [samples, noise]
        words += utterance.words

    alignment = aligner.align(np.concatenate(pieces), " ".join(words), SAMPLE_RATE)

    times = np.array([(word.start, word.end) for word in alignment.words])
    assert np.abs(times - expected_times).max() < 0.3


# Grammars


@pytest.fixture(scope="module")
def pound_key(english, spoken):
    """The samples of the words "pound key", tightly cut from the end of a sentence."""
    samples, transcript = spoken
    *_, pound, key = hsmmasr.Aligner(english).align(samples, transcript, SAMPLE_RATE).words
    return samples[int(SAMPLE_RATE * pound.start) : int(SAMPLE_RATE * key.end)]


@pytest.fixture(scope="module")
def white_noise(pound_key):
    """Noise as long as those words, at a third of their level."""
    level = active_level(pound_key, SAMPLE_RATE) / 3
    return level * np.random.default_rng(0).normal(size=len(pound_key))


@pytest.fixture(scope="module")
def key_recognizer(english, tmp_path_factory):
    grammar = tmp_path_factory.mktemp("grammar") / "keys.gram"
    grammar.write_text("public <key> = (pound | star) key;")
    return hsmmasr.Recognizer(english, hsmmasr.build_graph(english, grammar=grammar))


@pytest.fixture(scope="module")
def digit_recognizer(english):
    graph = hsmmasr.build_graph(english, grammar=GRAMMARS / "digits.gram")
    return hsmmasr.Recognizer(english, graph)


def test_a_grammar_accepts_its_phrase_in_quiet_and_in_noise(key_recognizer, pound_key, white_noise):
    assert key_recognizer.recognize(pound_key, SAMPLE_RATE).text == "pound key"
    assert key_recognizer.recognize(pound_key + white_noise, SAMPLE_RATE).text == "pound key"


def test_a_grammar_rejects_other_words(digit_recognizer, pound_key):
    assert digit_recognizer.recognize(pound_key, SAMPLE_RATE).rejected


def test_a_grammar_rejects_a_sentence_that_only_ends_in_its_phrase(key_recognizer, spoken):
    samples, _ = spoken

    assert key_recognizer.recognize(samples, SAMPLE_RATE).rejected


def test_steady_noise_gives_no_words_without_full_confidence(digit_recognizer, white_noise):
    result = digit_recognizer.recognize(white_noise, SAMPLE_RATE)

    assert not result.words
    assert result.confidence < 1


def test_digital_silence_has_full_confidence(digit_recognizer, white_noise):
    result = digit_recognizer.recognize(np.zeros_like(white_noise), SAMPLE_RATE)

    assert result.confidence == 1


# The large model


@pytest.fixture(scope="module")
def large_without_download():
    """`english-large` with an empty encoder of the right shape, and the encoders it asked for."""
    shape = {"layers": 12, "width": 768, "heads": 12}
    weights = {f"layers.{layer}.fc1.bias": np.zeros(1) for layer in range(12)}
    requested_names = []

    def load_empty_encoder(name, release):
        requested_names.append(name)
        return Encoder(name, "whisper", shape, weights)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hsmmasr.shipped.load_encoder", load_empty_encoder)
        patch.setattr(Encoder, "check", lambda self: None)
        return hsmmasr.load_model("english-large"), requested_names


def test_the_large_model_takes_its_encoder_from_the_hub(large_without_download):
    large, requested_names = large_without_download

    assert requested_names == ["openai/whisper-small"]
    assert large.front_end.encoder.name == "openai/whisper-small"


def test_the_large_model_keeps_no_layers_above_those_that_it_reads(large_without_download):
    large, _ = large_without_download

    layer_count = len(large.front_end.encoder.weights)  # The empty encoder has one array a layer.
    assert layer_count == max(large.front_end.readout.layers)


def test_the_large_model_is_known_by_its_digest(large_without_download):
    large, _ = large_without_download

    assert name_for_digest(large.graph_digest) == "english-large"
    assert general_english_name(large) == "english-large"


def test_the_large_model_takes_its_words_from_the_default_one(large_without_download, english):
    large, _ = large_without_download

    assert large.lexicon.words.keys() == english.lexicon.words.keys()
    assert large.language.vocabulary == english.language.vocabulary


@pytest.fixture(scope="module")
def english_large(whisper_small):
    """The model with its real encoder. That takes 1 GB, so its tests need `pytest -m large`."""
    return hsmmasr.load_model("english-large")


@pytest.mark.large
def test_the_large_model_recognizes_a_prompt_with_a_list_of_words(english_large):
    words = ["press", "dial", "star", "pound", "one", "to", "for", "cancel", "continue"]
    graph = hsmmasr.build_graph(english_large, words=words)

    result = hsmmasr.Recognizer(english_large, graph).recognize(PROMPT)

    assert result.text == PROMPT_TEXT


@pytest.mark.large
def test_the_large_model_recognizes_a_prompt_as_general_english(english_large):
    """In running speech "star to" and "start to" sound almost the same, so either will do."""
    result = hsmmasr.Recognizer(english_large).recognize(PROMPT)

    assert result.text in (PROMPT_TEXT, "press start to cancel")
