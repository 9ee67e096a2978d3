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

NAMES = "vm-newpassword", "vm-star-cancel", "vm-tempremoved"


@pytest.fixture(scope="module")
def talk(prompts):
    """Three sentences with pauses of faint noise, and the texts."""
    pause = np.zeros(12000)
    pieces = [
        piece for name in NAMES for piece in (pause, soundfile.read(prompts / f"{name}.wav")[0])
    ]
    samples = np.concatenate(pieces)
    return samples + np.random.default_rng(0).normal(size=len(samples)) * 1e-4, [
        (prompts / f"{name}.txt").read_text().strip() for name in NAMES
    ]


def listen(recognizer, samples, size):
    stream, finals, partials = recognizer.stream(8000), [], []
    for first in range(0, len(samples), size):
        finals += stream.accept(samples[first : first + size])
        partials += [stream.partial.text] if stream.partial else []
    return finals + stream.finish(), partials


def test_utterances_end_at_pauses_whatever_the_chunk_size(recognizer, talk):
    finals, partials = listen(recognizer, talk[0], 160)
    assert [each.text for each in finals] == talk[1] and [each.id for each in finals] == [
        "stream-1",
        "stream-2",
        "stream-3",
    ]
    assert any(text.startswith("please enter") and len(text) < len(talk[1][0]) for text in partials)
    whole = recognizer.recognize(talk[0], 8000)
    np.testing.assert_allclose(
        [word.start for each in finals for word in each.words],
        [word.start for word in whole.words],
        atol=0.05,
    )
    for size in (37, 4001, 10**6):
        assert listen(recognizer, talk[0], size)[0] == finals


def test_silence_and_noise_give_nothing(recognizer):
    assert listen(recognizer, np.zeros(40001), 800) == ([], [])
    assert listen(recognizer, np.random.default_rng(0).normal(size=80000) * 0.01, 800) == ([], [])


def test_speech_without_pauses_is_cut_and_memory_stays_flat(recognizer, spoken):
    stream, held, words = recognizer.stream(8000), [], 0
    tracemalloc.start()
    for _ in range(40):
        words += sum(len(each.words) for each in stream.accept(spoken[0]))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert words > 300 and max(held[20:]) < 1.2 * max(held[:20])


@pytest.mark.parametrize("form", ["WAV", "RAW"])
def test_standard_input(form, model_path, graph_path, talk):
    data = io.BytesIO()
    soundfile.write(data, talk[0], 8000, "PCM_16", format=form)
    command = [
        sys.executable,
        "-m",
        "hsmmasr",
        "recognize",
        "-",
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--format",
        "json",
        "--partials",
    ]
    done = subprocess.run(
        command + ["--rate", "8000"] * (form == "RAW"), input=data.getvalue(), capture_output=True
    )
    assert [json.loads(line)["text"] for line in done.stdout.splitlines()] == talk[1]
    assert done.returncode == 0 and b"... please enter" in done.stderr


def test_each_frame_is_analysed_and_searched_once(model, graph_path, talk, monkeypatch):
    # The quick search for the speaking rate would be counted too.
    settings = model.settings.updated({"duration.speaking_rate": False})
    recognizer = hsmmasr.Recognizer(dataclasses.replace(model, settings=settings), graph_path)
    counts, analyse, advance = Counter(), Mfcc.__call__, Search.advance

    def counted(name, function):
        return lambda *inputs: counts.update({name: len(found := function(*inputs))}) or found

    monkeypatch.setattr(Mfcc, "__call__", counted("analysed", analyse))
    monkeypatch.setattr(Search, "advance", counted("searched", advance))
    spoken = sum(
        each.words[-1].end - each.words[0].start for each in listen(recognizer, talk[0], 800)[0]
    )
    # Each piece of 30 frames starts one early, for its pre-emphasis.
    assert (
        100 * spoken
        < counts["searched"]
        <= counts["analysed"]
        < 1.04 * counts["searched"]
        < len(talk[0]) / 80
    )


def test_a_grammar_rejects_live_speech_that_it_lacks(model, talk, tmp_path):
    (tmp_path / "g.gram").write_text(f"public <s> = {talk[1][1]} | goodbye;")
    finals, _ = listen(
        hsmmasr.Recognizer(model, hsmmasr.build_graph(model, grammar=tmp_path / "g.gram")),
        talk[0],
        800,
    )
    assert [(each.text, each.rejected) for each in finals] == [
        ("", True),
        (talk[1][1], False),
        ("", True),
    ]


def test_a_model_that_adapts_does_so_as_it_listens(model, graph_path, talk):
    adapting = dataclasses.replace(model, unadapted=model.acoustic)
    stream = hsmmasr.Recognizer(adapting, graph_path).stream(8000)
    assert [each.text for each in stream.accept(talk[0]) + stream.finish()] == talk[1]
    speaker = stream._reader.speaker
    assert 0.01 < np.abs(speaker.transform - np.eye(39, 40)).max() < 3
