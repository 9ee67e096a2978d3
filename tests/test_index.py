"""Keyword search: indexing recordings, querying an index, and the command `search`."""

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
from tests.support.command_line import run

KEYWORDS = ["password", "Please enter", "PRESS"]


@pytest.fixture(scope="module")
def index(recognizer, prompts):
    return recognizer.index(prompts)


@pytest.fixture(scope="module")
def index_path(index, tmp_path_factory):
    path = tmp_path_factory.mktemp("index") / "prompts.index"
    hsmmasr.save_index(index, path)
    return path


@pytest.fixture(scope="module")
def model_arguments(model_path, graph_path):
    return ["-m", model_path, "--graph", graph_path]


def ids_containing(phrase, corpus):
    """Return the ids of the utterances whose transcripts hold a phrase, as whole words."""
    ids = set()
    for utterance in hsmmasr.read_corpus(corpus):
        text = " ".join(utterance.words)
        if f" {phrase} ".lower() in f" {text} ".lower():
            ids.add(utterance.id)
    return ids


def printed_hits(result):
    """Return the hits that a run of `search` printed, which are a JSON object to a line."""
    return [json.loads(line) for line in result.out.splitlines()]


@pytest.mark.parametrize("keyword", KEYWORDS)
def test_confident_hits_are_the_utterances_that_hold_the_keyword(keyword, index, prompts):
    expected_ids = ids_containing(keyword, prompts)
    assert expected_ids

    hits = index.search(keyword)

    assert {hit.id for hit in hits if hit.confidence > 0.5} == expected_ids


@pytest.mark.parametrize("keyword", KEYWORDS)
def test_hits_come_best_first_and_in_the_users_spelling(keyword, index):
    hits = index.search(keyword)

    confidences = [hit.confidence for hit in hits]
    assert confidences == sorted(confidences, reverse=True)
    assert hits[0].keyword == keyword


@pytest.mark.parametrize("keyword", KEYWORDS)
def test_a_hit_lies_where_alignment_puts_its_words(keyword, index, model, prompts):
    hit = index.search(keyword)[0]

    text = (prompts / f"{hit.id}.txt").read_text()
    words = hsmmasr.Aligner(model).align(prompts / f"{hit.id}.wav", text).words
    phrase = keyword.lower().split()
    starts = [word.start for word in words if word.text.lower() == phrase[0]]
    ends = [word.end for word in words if word.text.lower() == phrase[-1]]
    assert min(abs(start - hit.start) for start in starts) < 0.08
    assert min(abs(end - hit.end) for end in ends) < 0.08


def test_a_word_that_the_model_has_never_seen_is_found_by_its_sound(model, prompts):
    other_words = {
        word: pronunciations
        for word, pronunciations in model.lexicon.words.items()
        if "password" not in word.lower()
    }
    lexicon = dataclasses.replace(model.lexicon, words=other_words)
    recognizer = hsmmasr.Recognizer(dataclasses.replace(model, lexicon=lexicon))
    assert "password" not in recognizer.recognize(prompts / "vm-newpassword.wav").text.lower()

    hits = recognizer.index(prompts).search("password")

    corpus = hsmmasr.read_corpus(prompts)
    occurrences = sum(utterance.words.count("password") for utterance in corpus)
    assert {hit.id for hit in hits[:occurrences]} == ids_containing("password", prompts)


def test_the_command_gives_the_same_hits_from_a_saved_index_as_from_audio(
    index, index_path, model_arguments, prompts
):
    hits = index.search(["password", "press one", "passwerd"])
    expected = [dataclasses.asdict(hit) for hit in hits]
    query = ["--for", "password", "press one", "--for", "passwerd"]

    from_index = run("search", index_path, *query)
    from_audio = run("search", prompts, *model_arguments, *query)

    assert printed_hits(from_index) == expected
    assert printed_hits(from_audio) == expected
    assert list(expected[0]) == ["id", "keyword", "start", "end", "confidence"]


def test_info_describes_an_index(index_path):
    assert "index" in run("info", index_path).out


@pytest.fixture(scope="module")
def search_for_list(index_path, tmp_path_factory):
    """Return a command that searches for a list of keywords, saved untidily and in UTF-16."""
    keywords = tmp_path_factory.mktemp("keywords") / "words.txt"
    text = "\ufeffpassword\r\n\r\nplease  enter\r\n=password\r\n"
    keywords.write_bytes(text.encode("utf-16-le"))
    return ["search", index_path, "--keywords", keywords, "--min-confidence", 0.5]


@pytest.fixture(scope="module")
def list_hits(index):
    """Return the hits that `search_for_list` should give, apart from those of "=password"."""
    return index.search(["password", "please enter"], min_confidence=0.5)


@pytest.fixture(scope="module")
def phrase_hit(list_hits):
    return next(hit for hit in list_hits if hit.keyword == "please enter")


def test_hits_are_written_as_csv_without_formulas(search_for_list, list_hits, tmp_path):
    result = run(*search_for_list, "-o", tmp_path / "hits.csv")

    assert result.status == 0
    rows = list(csv.DictReader((tmp_path / "hits.csv").read_text().splitlines()))
    assert not any(row["keyword"].startswith("=") for row in rows)

    # "=password" has been escaped with an apostrophe.
    written = {(row["id"], row["keyword"]) for row in rows if not row["keyword"].startswith("'")}
    assert written == {(hit.id, hit.keyword) for hit in list_hits}


def test_hits_are_written_for_praat(search_for_list, list_hits, phrase_hit, tmp_path):
    folder = tmp_path / "marked"

    result = run(*search_for_list, "-o", folder, "--format", "textgrid")

    assert result.status == 0
    assert {path.stem for path in folder.iterdir()} == {hit.id for hit in list_hits}

    path = folder / f"{phrase_hit.id}.TextGrid"
    tier = textgrid.openTextgrid(str(path), includeEmptyIntervals=False).getTier("keywords")
    label = f"please enter ({phrase_hit.confidence:.2f})"
    assert (phrase_hit.start, phrase_hit.end, label) in map(tuple, tier.entries)


def test_hits_are_written_for_elan(search_for_list, list_hits, phrase_hit, tmp_path):
    folder = tmp_path / "marked"

    result = run(*search_for_list, "-o", folder, "--format", "elan")

    assert result.status == 0
    assert {path.stem for path in folder.iterdir()} == {hit.id for hit in list_hits}

    document = pympi.Eaf(str(folder / f"{phrase_hit.id}.eaf"))
    start_ms = round(1000 * phrase_hit.start)
    end_ms = round(1000 * phrase_hit.end)
    label = f"please enter ({phrase_hit.confidence:.2f})"
    assert (start_ms, end_ms, label) in document.get_annotation_data_for_tier("keywords")


def test_segments_can_be_placed_in_their_recordings(model_arguments, tmp_path):
    corpus = SAMPLE / "test"  # Its utterances are segments of longer recordings.
    saved_index = tmp_path / "index"
    indexing = run("search", corpus, *model_arguments, "--save-index", saved_index)
    assert indexing.status == 0, indexing.err

    command = ["search", saved_index, "--for", "password"]
    in_segment = printed_hits(run(*command))[0]
    in_recording = printed_hits(run(*command, "--clock", "recording"))[0]

    segments = {utterance.id: utterance for utterance in hsmmasr.read_corpus(corpus)}
    segment = segments[in_segment["id"]]
    assert in_recording["id"] == segment.recording
    assert in_recording["start"] == pytest.approx(segment.start + in_segment["start"], abs=1e-3)


@pytest.fixture
def mixed_recordings(prompts, tmp_path):
    """Return the paths of a broken file, a silent recording, and one that holds "password"."""
    (tmp_path / "broken.wav").write_bytes(b"RIFF")
    soundfile.write(tmp_path / "quiet.wav", np.zeros(8000), 8000)
    shutil.copy(prompts / "vm-newpassword.wav", tmp_path)
    return sorted(tmp_path.iterdir())


def test_silence_a_broken_file_and_a_bad_keyword_cost_only_themselves(
    mixed_recordings, model_arguments
):
    result = run("search", *mixed_recordings, *model_arguments, "--for", "password", "日本")

    assert result.status == 1
    assert "broken.wav" in result.err
    assert "'日本'" in result.err
    assert printed_hits(result)[0]["id"] == "vm-newpassword"


def test_no_transcript_is_replaced(mixed_recordings, model_arguments, tmp_path):
    transcript = tmp_path / "quiet.TextGrid"
    transcript.write_text("mine")
    command = ["search", *mixed_recordings, *model_arguments, "--for", "password"]

    result = run(*command, "--format", "textgrid", "-o", tmp_path)

    assert result.status == 2
    assert "would be replaced" in result.err
    assert transcript.read_text() == "mine"


@pytest.mark.parametrize(
    ("keyword", "min_confidence", "message"),
    [("日本", 0.1, "cannot pronounce"), (" ", 0.1, "cannot pronounce"), ("a", 2, "0 to 1")],
)
def test_bad_queries_are_refused(keyword, min_confidence, message, index):
    with pytest.raises(hsmmasr.HsmmasrError, match=message):
        index.search(keyword, min_confidence=min_confidence)


def test_searching_an_index_without_keywords_is_refused(index_path):
    assert run("search", index_path).status == 2


def test_a_model_is_not_taken_for_an_index(model_path):
    result = run("search", model_path, "--for", "a")

    assert "not an hsmmasr index but an hsmmasr model" in result.err


def test_an_index_with_a_phone_that_does_not_exist_is_refused(index_path, tmp_path):
    damaged = hsmmasr.load_index(index_path)
    damaged._entries.slots["phones"][0] = 999
    hsmmasr.save_index(damaged, tmp_path / "index")

    with pytest.raises(hsmmasr.HsmmasrError, match="damaged"):
        hsmmasr.load_index(tmp_path / "index")
