import csv
import dataclasses
import json
import shutil

import numpy as np
import pympi
import pytest
import soundfile
from praatio import textgrid

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from tests.conftest import run


@pytest.fixture(scope="module")
def index(recognizer, prompts):
    return recognizer.index(prompts)


@pytest.fixture(scope="module")
def index_path(index, tmp_path_factory):
    path = tmp_path_factory.mktemp("index") / "prompts.index"
    hsmmasr.save_index(index, path)
    return path


def saying(prompts, phrase):
    return {
        each.id
        for each in hsmmasr.read_corpus(prompts)
        if f" {phrase} " in f" {' '.join(each.words).lower()} "
    }


@pytest.mark.parametrize("keyword", ["password", "Please enter", "PRESS"])
def test_words_and_phrases_are_found_where_alignment_puts_them(index, model, prompts, keyword):
    hits, wanted = index.search(keyword), saying(prompts, keyword.lower())
    assert wanted and {hit.id for hit in hits if hit.confidence > 0.5} == wanted
    assert [hit.confidence for hit in hits] == sorted(
        (hit.confidence for hit in hits), reverse=True
    )
    text = (prompts / f"{hits[0].id}.txt").read_text()
    words = hsmmasr.Aligner(model).align(prompts / f"{hits[0].id}.wav", text).words
    assert hits[0].keyword == keyword
    assert (
        min(
            abs(each.start - hits[0].start)
            for each in words
            if each.text.lower() == keyword.lower().split()[0]
        )
        < 0.08
    )
    assert (
        min(
            abs(each.end - hits[0].end)
            for each in words
            if each.text.lower() == keyword.lower().split()[-1]
        )
        < 0.08
    )


def test_a_word_that_the_model_has_never_seen_is_found_by_its_sound(model, prompts, tmp_path):
    kept = {
        word: variants
        for word, variants in model.lexicon.words.items()
        if "password" not in word.lower()
    }
    lacking = dataclasses.replace(model, lexicon=dataclasses.replace(model.lexicon, words=kept))
    recognizer = hsmmasr.Recognizer(lacking)
    hits, wanted = recognizer.index(prompts).search("password"), saying(prompts, "password")
    assert "password" not in recognizer.recognize(prompts / "vm-newpassword.wav").text.lower()
    spoken = [
        each.id
        for each in hsmmasr.read_corpus(prompts)
        for word in each.words
        if word == "password"
    ]
    assert {hit.id for hit in hits[: len(spoken)]} == wanted


def test_a_saved_index_answers_the_same_without_model_or_audio(
    index, index_path, model_path, graph_path, prompts
):
    expected = [
        dataclasses.asdict(each) for each in index.search(["password", "press one", "passwerd"])
    ]
    wanted = "--for", "password", "press one", "--for", "passwerd"
    assert list(map(json.loads, run("search", index_path, *wanted).out.splitlines())) == expected
    fresh = run("search", prompts, "-m", model_path, "--graph", graph_path, *wanted)
    assert list(map(json.loads, fresh.out.splitlines())) == expected
    assert (
        list(expected[0]) == ["id", "keyword", "start", "end", "confidence"]
        and "index" in run("info", index_path).out
    )


def test_each_format(index, index_path, prompts, tmp_path):
    (tmp_path / "words.txt").write_bytes(
        "\ufeffpassword\r\n\r\nplease  enter\r\n=password\r\n".encode("utf-16-le")
    )
    command = (
        "search",
        index_path,
        "--keywords",
        tmp_path / "words.txt",
        "--min-confidence",
        0.5,
        "-o",
    )
    hits = index.search(["password", "please enter"], min_confidence=0.5)
    assert run(*command, tmp_path / "hits.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "hits.csv").read_text().splitlines()))
    assert {(row["id"], row["keyword"]) for row in rows if row["keyword"][0] != "'"} == {
        (h.id, h.keyword) for h in hits
    }
    assert not any(row["keyword"].startswith("=") for row in rows)
    assert run(*command, tmp_path / "marked", "--format", "textgrid").status == 0
    assert run(*command, tmp_path / "marked", "--format", "elan").status == 0
    assert {path.stem for path in (tmp_path / "marked").iterdir()} == {hit.id for hit in hits}
    hit = next(each for each in hits if each.keyword == "please enter")
    label = f"please enter ({hit.confidence:.2f})"
    grid = textgrid.openTextgrid(str(tmp_path / "marked" / f"{hit.id}.TextGrid"), False)
    assert (hit.start, hit.end, label) in map(tuple, grid.getTier("keywords").entries)
    elan = pympi.Eaf(str(tmp_path / "marked" / f"{hit.id}.eaf"))
    assert (
        round(1000 * hit.start),
        round(1000 * hit.end),
        label,
    ) in elan.get_annotation_data_for_tier("keywords")


def test_segments_can_be_placed_in_their_recordings(model_path, graph_path, tmp_path):
    saving = (
        "search",
        SAMPLE / "test",
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--save-index",
        tmp_path / "index",
    )
    assert (run(*saving).status, run("search", tmp_path / "index").status) == (0, 2)
    own, whole = (
        json.loads(
            run("search", tmp_path / "index", "--for", "password", *clock).out.splitlines()[0]
        )
        for clock in ((), ("--clock", "recording"))
    )
    utterance = next(each for each in hsmmasr.read_corpus(SAMPLE / "test") if each.id == own["id"])
    assert (whole["id"], whole["start"]) == (
        utterance.recording,
        pytest.approx(utterance.start + own["start"], abs=1e-3),
    )


def test_silence_and_a_broken_file_cost_only_themselves_and_no_transcript_is_replaced(
    model_path, graph_path, prompts, tmp_path
):
    shutil.copy(prompts / "vm-newpassword.wav", tmp_path)
    soundfile.write(tmp_path / "quiet.wav", np.zeros(8000), 8000)
    (tmp_path / "broken.wav").write_bytes(b"RIFF")
    command = (
        "search",
        *sorted(tmp_path.iterdir()),
        "-m",
        model_path,
        "--graph",
        graph_path,
        "--for",
        "password",
    )
    outcome = run(*command, "日本")
    assert outcome.status == 1 and "broken.wav" in outcome.err and "'日本'" in outcome.err
    assert json.loads(outcome.out.splitlines()[0])["id"] == "vm-newpassword"
    (tmp_path / "quiet.TextGrid").write_text("mine")
    refused = run(*command, "--format", "textgrid", "-o", tmp_path)
    assert (
        refused.status == 2
        and "would be replaced" in refused.err
        and (tmp_path / "quiet.TextGrid").read_text() == "mine"
    )


def test_bad_queries_and_files_are_refused(index, index_path, model_path, tmp_path):
    for keywords, least, message in (
        ("日本", 0.1, "cannot pronounce"),
        (" ", 0.1, "cannot pronounce"),
        ("a", 2, "0 to 1"),
    ):
        with pytest.raises(hsmmasr.HsmmasrError, match=message):
            index.search(keywords, min_confidence=least)
    assert (
        "not an hsmmasr index but an hsmmasr model" in run("search", model_path, "--for", "a").err
    )
    damaged = hsmmasr.load_index(index_path)
    damaged._entries.slots["phones"][0] = 999
    hsmmasr.save_index(damaged, tmp_path / "index")
    with pytest.raises(hsmmasr.HsmmasrError, match="damaged"):
        hsmmasr.load_index(tmp_path / "index")
