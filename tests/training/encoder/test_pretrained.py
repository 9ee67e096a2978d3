"""The preset from end to end, on the smallest encoder."""

import sys
from collections import Counter

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.features.encoders.encoder import Encoder
from hsmmasr.training.encoder.discriminant import ClassSums, classify_frames, estimate_lda
from tests.conftest import run
from tests.training.test_checkpoints import interrupt_at

QUICK = [
    "neural.epochs=5",
    "neural.width=64",
    "training.small_minutes=0",
    "encoder.network_dimension=96",
]


def count_encodings(patch):
    counts, windows = Counter(), Encoder.windows

    def counting(self, samples, layers):
        counts.update([samples.tobytes()] if samples.any() else [])
        return windows(self, samples, layers)

    patch.setattr(Encoder, "windows", counting)
    return counts


@pytest.fixture(scope="module")
def trained(small_corpus, tmp_path_factory):
    """Stopped twice on the way, and with the number of times that each recording was encoded."""
    path = tmp_path_factory.mktemp("pretrained") / "model"
    command = (
        "train",
        small_corpus,
        "--lexicon",
        SAMPLE / "lexicon.txt",
        "-o",
        path,
        "--encoder",
        "openai/whisper-tiny",
    )
    with pytest.MonkeyPatch.context() as patch:
        counts = count_encodings(patch)
        interrupt_at(patch, [12, 16])
        runs = [run(*command, *(f"--set={each}" for each in QUICK)) for _ in range(3)]
    assert [each.status for each in runs] == [130, 130, 0]
    return path, counts, runs[-1].err


def test_training_encodes_each_recording_once_and_says_how_it_did(trained, small_corpus):
    _, counts, messages = trained
    assert len(counts) == len(hsmmasr.read_corpus(small_corpus)) and set(counts.values()) == {1}
    assert "Resuming" in messages and "% word errors and " in messages


def test_the_file_holds_the_layers_in_use_and_recognizes_without_the_hub(
    trained, unseen_errors, monkeypatch
):
    for module in ("huggingface_hub", "safetensors"):
        monkeypatch.setitem(sys.modules, module, None)
    model = hsmmasr.load_model(trained[0])
    facts, encoder = hsmmasr.describe(model), model.front_end.encoder
    held = {int(name.split(".")[1]) + 1 for name in encoder.weights if name.startswith("layers.")}
    assert max(held) == max(facts["encoder"]["layers"]) and not any(
        "decoder" in name for name in encoder.weights
    )
    assert [each["dimension"] for each in facts["streams"]][1:] == [39, 1, 1, 1]
    assert unseen_errors(model) < 30


def test_adapting_encodes_once_and_so_does_recognizing_a_named_speaker(
    trained, prompts, monkeypatch
):
    corpus = [
        hsmmasr.Utterance(each.id, each.path, each.words, "one")
        for each in hsmmasr.read_corpus(prompts)[:6]
    ]
    counts = count_encodings(monkeypatch)
    adapted = hsmmasr.adapt(trained[0], corpus)
    assert list(counts.values()) == [1] * 6
    adapting = hsmmasr.Model(
        **vars(adapted) | {"settings": adapted.settings.updated({"duration.speaking_rate": True})}
    )
    graph = hsmmasr.build_graph(adapted, words=[word for each in corpus for word in each.words])
    # The penalty that was tuned for an n-gram drops short words from a loop, where every word is dear.
    recognizer = hsmmasr.Recognizer(adapting, graph, insertion_penalty=0)
    assert hsmmasr.score(corpus, recognizer.recognize_all(corpus)).error_rate < 15
    assert list(counts.values()) == [2] * 6


def test_alignment_agrees_with_the_default_models(trained, model, spoken):
    ours, theirs = (
        hsmmasr.Aligner(each).align(spoken[0], spoken[1], 8000) for each in (trained[0], model)
    )
    assert {each.mark for each in ours.marked} <= {"doubtful"}
    assert (
        np.median([abs(a.end - b.end) for a, b in zip(ours.words, theirs.words, strict=True)])
        < 0.025
    )


def test_live_recognition_gives_guesses_and_then_the_words(trained, prompts, spoken):
    recognizer = hsmmasr.Recognizer(
        trained[0], hsmmasr.build_graph(trained[0], words=spoken[1].split())
    )
    samples = np.pad(soundfile.read(prompts / "vm-newpassword.wav")[0], 8000)
    stream, guesses, results = recognizer.stream(8000), [], []
    for chunk in np.array_split(samples, 40):
        results += stream.accept(chunk)
        guesses += [stream.partial.text] if stream.partial else []
    assert " ".join(each.text for each in results + stream.finish()) == spoken[1]
    assert len(set(guesses)) > 1 and guesses[-1].split()[:3] == spoken[1].split()[:3]


def test_discriminants_find_the_direction_that_tells_classes_apart():
    random = np.random.default_rng(0)
    labels, mixing = random.integers(3, size=3000), np.linalg.qr(random.normal(size=(6, 6)))[0]
    frames = (
        (random.normal(size=(3000, 6)) * [0.3, 1, 1, 3, 3, 3] + np.outer(labels, np.eye(6)[0]) * 2)
        @ mixing
        + 5
    ).astype(np.float32)
    sums = ClassSums.empty(3, 6)
    sums.add_frames(frames, labels)
    matrix, offset = estimate_lda(sums, 2)
    assert abs(np.corrcoef((frames @ matrix + offset)[:, 0], labels)[0, 1]) > 0.97
    assert (
        abs((frames @ matrix + offset).mean(axis=0)).max() < 1e-3
        and np.mean(classify_frames(sums, frames) == labels) > 0.98
    )
