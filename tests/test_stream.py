"""Live recognition, of audio that arrives in chunks."""

import dataclasses
import io
import json
import subprocess
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.features.mfcc import Mfcc
from hsmmasr.search.search import Search

RATE = 8000
FRAMES_PER_SECOND = 100
PROMPT_NAMES = ["vm-newpassword", "vm-star-cancel", "vm-tempremoved"]


@pytest.fixture(scope="module")
def talk(prompts):
    """Return the samples of three sentences in faint noise, each after a pause of 1.5 seconds."""
    pieces = []
    for name in PROMPT_NAMES:
        sentence, _ = soundfile.read(prompts / f"{name}.wav")
        pieces += [np.zeros(12000), sentence]

    samples = np.concatenate(pieces)
    return samples + np.random.default_rng(0).normal(size=len(samples)) * 1e-4


@pytest.fixture(scope="module")
def sentences(prompts):
    """Return the texts of the talk's sentences."""
    return [(prompts / f"{name}.txt").read_text().strip() for name in PROMPT_NAMES]


def listen(recognizer, samples, chunk_size):
    """Stream samples, and return the final results and the texts of the partial ones."""
    stream = recognizer.stream(RATE)
    results = []
    partial_texts = []

    for start in range(0, len(samples), chunk_size):
        results += stream.accept(samples[start : start + chunk_size])
        if stream.partial:
            partial_texts.append(stream.partial.text)

    return results + stream.finish(), partial_texts


@pytest.fixture(scope="module")
def streamed(recognizer, talk):
    """Return what `listen` gives for the talk in chunks of 20 ms."""
    return listen(recognizer, talk, chunk_size=160)


def test_utterances_end_at_pauses(streamed, sentences):
    results, _ = streamed

    assert [result.text for result in results] == sentences
    assert [result.id for result in results] == ["stream-1", "stream-2", "stream-3"]


def test_a_partial_result_shows_the_beginning_of_a_sentence(streamed, sentences):
    _, partial_texts = streamed

    unfinished_texts = [text for text in partial_texts if len(text) < len(sentences[0])]
    assert any(text.startswith("please enter") for text in unfinished_texts)


def test_times_count_from_the_start_of_the_stream(streamed, recognizer, talk):
    results, _ = streamed
    whole = recognizer.recognize(talk, RATE)

    starts = [word.start for result in results for word in result.words]
    np.testing.assert_allclose(starts, [word.start for word in whole.words], atol=0.05)


@pytest.mark.parametrize("chunk_size", [37, 4001, 10**6])
def test_results_do_not_depend_on_the_chunk_size(chunk_size, streamed, recognizer, talk):
    expected, _ = streamed

    results, _ = listen(recognizer, talk, chunk_size)

    assert results == expected


@pytest.mark.parametrize(
    "samples",
    [np.zeros(40001), np.random.default_rng(0).normal(size=80000) * 0.01],
    ids=["silence", "noise"],
)
def test_audio_without_speech_gives_nothing(samples, recognizer):
    results, partial_texts = listen(recognizer, samples, chunk_size=800)

    assert results == []
    assert partial_texts == []


def test_speech_without_pauses_is_cut_and_memory_stays_flat(recognizer, spoken):
    samples, _ = spoken
    stream = recognizer.stream(RATE)
    word_count = 0
    bytes_in_use = []

    tracemalloc.start()
    try:
        for _ in range(40):
            word_count += sum(len(result.words) for result in stream.accept(samples))
            current_bytes, _peak = tracemalloc.get_traced_memory()
            bytes_in_use.append(current_bytes)
    finally:
        tracemalloc.stop()

    assert word_count > 300
    assert max(bytes_in_use[20:]) < 1.2 * max(bytes_in_use[:20])


@pytest.mark.parametrize(
    ("audio_format", "rate_arguments"),
    [("WAV", []), ("RAW", ["--rate", str(RATE)])],
    ids=["WAV", "RAW"],
)
def test_the_command_listens_to_standard_input(
    audio_format, rate_arguments, model_path, graph_path, talk, sentences
):
    audio = io.BytesIO()
    soundfile.write(audio, talk, RATE, "PCM_16", format=audio_format)
    command = [sys.executable, "-m", "hsmmasr", "recognize", "-", *rate_arguments]
    command += ["-m", model_path, "--graph", graph_path, "--format", "json", "--partials"]

    process = subprocess.run(command, input=audio.getvalue(), capture_output=True)

    assert process.returncode == 0
    assert [json.loads(line)["text"] for line in process.stdout.splitlines()] == sentences
    assert b"... please enter" in process.stderr


def test_each_frame_is_analysed_and_searched_once(model, graph_path, talk, monkeypatch):
    # The quick search for the speaking rate would be counted too.
    settings = model.settings.updated({"duration.speaking_rate": False})
    recognizer = hsmmasr.Recognizer(dataclasses.replace(model, settings=settings), graph_path)
    frames = Counter()

    def counting(name, method):
        """Wrap a method that returns a row for each frame, so that it adds to `frames[name]`."""

        def wrapper(*arguments):
            rows = method(*arguments)
            frames[name] += len(rows)
            return rows

        return wrapper

    monkeypatch.setattr(Mfcc, "__call__", counting("analysed", Mfcc.__call__))
    monkeypatch.setattr(Search, "advance", counting("searched", Search.advance))

    results, _ = listen(recognizer, talk, chunk_size=800)

    speech_seconds = sum(result.words[-1].end - result.words[0].start for result in results)
    assert frames["searched"] > FRAMES_PER_SECOND * speech_seconds

    # Each piece of 30 frames is analysed from one frame earlier, for its pre-emphasis.
    analysis_limit = 1.04 * frames["searched"]
    assert frames["searched"] <= frames["analysed"] < analysis_limit

    # Much of the pauses is neither analysed nor searched.
    assert analysis_limit < FRAMES_PER_SECOND * len(talk) / RATE


def test_a_grammar_rejects_live_speech_that_it_lacks(model, talk, sentences, tmp_path):
    grammar = tmp_path / "g.gram"
    grammar.write_text(f"public <s> = {sentences[1]} | goodbye;")
    recognizer = hsmmasr.Recognizer(model, hsmmasr.build_graph(model, grammar=grammar))

    results, _ = listen(recognizer, talk, chunk_size=800)

    assert [result.text for result in results] == ["", sentences[1], ""]
    assert [result.rejected for result in results] == [True, False, True]


@pytest.fixture(scope="module")
def adapted(model, graph_path, talk):
    """Stream the talk to a model that adapts, and return the results and the fMLLR transform."""
    adapting_model = dataclasses.replace(model, unadapted=model.acoustic)
    stream = hsmmasr.Recognizer(adapting_model, graph_path).stream(RATE)

    results = stream.accept(talk) + stream.finish()
    return results, stream._reader.speaker.transform


def test_a_model_that_adapts_recognizes_as_it_listens(adapted, sentences):
    results, _ = adapted

    assert [result.text for result in results] == sentences


def test_live_adaptation_to_the_training_speaker_is_slight(adapted, model):
    """No entry of the transform [A b] moves a feature by half of its standard deviation.

    A[i, j] has the units of feature i over those of feature j, and the features' deviations differ
    by a factor of up to a hundred. So the entries are compared for standardized features.
    """
    _, transform = adapted
    mixtures = model.acoustic.streams[0].mixtures
    deviations = np.sqrt(mixtures.variances.mean(axis=0) + mixtures.means.var(axis=0))

    change = transform - np.eye(39, 40)
    standardized_change = change * np.append(deviations, 1) / deviations[:, None]

    assert 0.01 < np.abs(standardized_change).max() < 0.5
