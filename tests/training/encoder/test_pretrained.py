"""The `pretrained` preset from end to end, on the smallest encoder."""

import dataclasses
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import hsmmasr
from hsmmasr.features.encoders.encoder import Encoder
from tests.support.command_line import run
from tests.support.training_runs import INTERRUPTED, SAMPLE_LEXICON, interrupt_at

SAMPLE_RATE = 8000
SMALL_NETWORK_FLAGS = [
    "--set=neural.epochs=5",
    "--set=neural.width=64",
    "--set=training.small_minutes=0",
    "--set=encoder.network_dimension=96",
]


@dataclasses.dataclass(frozen=True)
class ResumedTraining:
    """A training that was stopped twice on the way.

    Attributes:
        path: The model's file.
        statuses: The exit status of each of the three attempts.
        messages: What the last attempt wrote to standard error.
        encodings: How often each recording was encoded, over all the attempts.
    """

    path: Path
    statuses: list[int]
    messages: str
    encodings: Counter


def count_encodings(monkeypatch):
    """Return a counter of the encoder's runs on each recording from now on, silence apart."""
    encodings = Counter()
    windows = Encoder.windows

    def count_and_encode(encoder, samples, layers):
        if samples.any():
            encodings[samples.tobytes()] += 1
        return windows(encoder, samples, layers)

    monkeypatch.setattr(Encoder, "windows", count_and_encode)
    return encodings


def word_loop_recognizer(model, words):
    """Return a recognizer of any sequence of these words.

    An n-gram makes short words cheap, but in a loop each word costs log(vocabulary size) times the
    language model's weight. The weight and the penalty that were tuned for the n-gram would drop
    such words, so the defaults are used instead.
    """
    graph = hsmmasr.build_graph(model, words=words)
    return hsmmasr.Recognizer(model, graph, lm_weight=10, insertion_penalty=0)


@pytest.fixture(scope="module")
def training(whisper_tiny, small_corpus, tmp_path_factory):
    path = tmp_path_factory.mktemp("pretrained") / "model"
    flags = ["--lexicon", SAMPLE_LEXICON, "--encoder", whisper_tiny, *SMALL_NETWORK_FLAGS]

    with pytest.MonkeyPatch.context() as patch:
        encodings = count_encodings(patch)
        interrupt_at(patch, [12, 16])
        attempts = [run("train", small_corpus, "-o", path, *flags) for _ in range(3)]

    return ResumedTraining(
        path=path,
        statuses=[attempt.status for attempt in attempts],
        messages=attempts[-1].err,
        encodings=encodings,
    )


@pytest.fixture(scope="module")
def pretrained(training):
    return hsmmasr.load_model(training.path)


def test_an_interrupted_training_resumes(training):
    assert training.statuses == [INTERRUPTED, INTERRUPTED, 0]
    assert "Resuming" in training.messages


def test_training_encodes_each_recording_once(training, small_corpus):
    assert len(training.encodings) == len(hsmmasr.read_corpus(small_corpus))
    assert set(training.encodings.values()) == {1}


def test_training_reports_its_held_out_errors(training):
    assert "% word errors and " in training.messages


def test_the_file_holds_only_the_layers_in_use(pretrained):
    weight_names = pretrained.front_end.encoder.weights.keys()
    # The weights count their layers from 0, and the description counts from 1.
    stored_layers = {
        int(name.split(".")[1]) + 1 for name in weight_names if name.startswith("layers.")
    }

    assert max(stored_layers) == max(hsmmasr.describe(pretrained)["encoder"]["layers"])
    assert not [name for name in weight_names if "decoder" in name]


def test_cepstra_and_pitch_have_streams_beside_the_encoders(pretrained):
    dimensions = [stream["dimension"] for stream in hsmmasr.describe(pretrained)["streams"]]

    assert dimensions[1:] == [39, 1, 1, 1]


def test_the_model_loads_and_recognizes_without_the_hub(training, unseen_errors, monkeypatch):
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    monkeypatch.setitem(sys.modules, "safetensors", None)

    assert unseen_errors(hsmmasr.load_model(training.path)) < 30


def test_adapting_encodes_once_and_so_does_recognizing_a_named_speaker(
    training, prompts, monkeypatch
):
    corpus = []
    words = []
    for prompt in hsmmasr.read_corpus(prompts)[:6]:
        corpus.append(hsmmasr.Utterance(prompt.id, prompt.path, prompt.words, speaker="one"))
        words += prompt.words
    encodings = count_encodings(monkeypatch)

    adapted = hsmmasr.adapt(training.path, corpus)
    assert list(encodings.values()) == [1] * 6

    # Estimating the speaking rate takes a further search, which must not encode again.
    settings = adapted.settings.updated({"duration.speaking_rate": True})
    recognizer = word_loop_recognizer(dataclasses.replace(adapted, settings=settings), words)
    assert hsmmasr.score(corpus, recognizer.recognize_all(corpus)).error_rate < 15
    assert list(encodings.values()) == [2] * 6


def test_alignment_agrees_with_the_default_models(training, model, spoken):
    samples, text = spoken

    alignment = hsmmasr.Aligner(training.path).align(samples, text, SAMPLE_RATE)
    reference = hsmmasr.Aligner(model).align(samples, text, SAMPLE_RATE)

    word_pairs = zip(alignment.words, reference.words, strict=True)
    end_differences = [abs(word.end - reference_word.end) for word, reference_word in word_pairs]
    assert np.median(end_differences) < 0.025
    assert {segment.mark for segment in alignment.marked} <= {"doubtful"}


def test_live_recognition_gives_guesses_and_then_the_words(pretrained, spoken):
    samples, text = spoken
    padded = np.pad(samples, SAMPLE_RATE)  # This adds a second of silence at each end.
    stream = word_loop_recognizer(pretrained, text.split()).stream(SAMPLE_RATE)

    results = []
    guesses = []
    for chunk in np.array_split(padded, 40):
        results += stream.accept(chunk)
        if stream.partial:
            guesses.append(stream.partial.text)
    results += stream.finish()

    assert " ".join(result.text for result in results) == text
    assert len(set(guesses)) > 1
    assert guesses[-1].split()[:3] == text.split()[:3]
