"""Reading a corpus from the top folder that its download unpacks to, and naming its utterances.

Audio files are empty wherever reading the corpus does not open them.
"""

import gzip
from typing import NamedTuple

import pytest

import hsmmasr
from hsmmasr.formats.corpora.corpus import read_inputs
from tests.formats.audio.signals import encode_audio
from tests.formats.corpora.manifests import json_lines, lhotse_recording, lhotse_supervision
from tests.support.input_files import write_files


class Layout(NamedTuple):
    """A corpus of two utterances, whose transcripts are "one" and "two".

    Attributes:
        files: The contents of all files but the two recordings, by path.
        recordings: The paths of the two recordings that are to be read.
        speakers: Their speakers.
    """

    files: dict
    recordings: list
    speakers: tuple = (None, None)


AUDIO_MANIFEST = json_lines({"audio": "a.wav", "text": "one"}, {"audio": "b.wav", "text": "two"})

LAYOUTS = {
    "LJSpeech": Layout(
        files={"v1/metadata.csv": 'a|"1 x|one\nb.2|2" x|two\n'},
        recordings=["v1/wavs/a.wav", "v1/wavs/b.2.wav"],
    ),
    "LJSpeech saved by a spreadsheet": Layout(
        files={"metadata.csv": 'sep=|\n"a"|"one"||\n|||\n"b"|"two"||\n'},
        recordings=["wavs/a.wav", "wavs/b.wav"],
    ),
    "table without a header": Layout(
        files={"metadata.tsv": "a\tone\nb\ttwo\n"},
        recordings=["wavs/a.wav", "wavs/b.wav"],
    ),
    "LibriSpeech": Layout(
        files={
            "dev-x/7/1/7-1.trans.txt": "7-1-0 one\n",
            "train-x/8/1/8-1.trans.txt": "8-1-0 two\n",
            "README.TXT": "hi",
        },
        recordings=["dev-x/7/1/7-1-0.flac", "train-x/8/1/8-1-0.flac"],
        speakers=("7", "8"),
    ),
    "VCTK": Layout(
        files={"txt/p1/p1_1.txt": "one", "txt/p2/p2_1.txt": "two", "wav48/p1/p1_1_mic2.flac": ""},
        recordings=["wav48/p1/p1_1_mic1.flac", "wav48/p2/p2_1_mic1.flac"],
        speakers=("p1", "p2"),
    ),
    "Common Voice": Layout(
        files={
            "en/validated.tsv": "client_id\tpath\tsentence\nx\ta.mp3\tone\ny\tb.mp3\ttwo\n",
            "en/invalidated.tsv": "client_id\tpath\tsentence\nz\tc.mp3\tthree\n",
        },
        recordings=["en/clips/a.mp3", "en/clips/b.mp3"],
        speakers=("x", "y"),
    ),
    "a manifest in each split": Layout(
        files={
            "test/metadata.csv": "file_name,text\na.wav,one\n",
            "train/metadata.jsonl": json_lines({"file": "a.wav", "text": "two"}),
        },
        recordings=["test/a.wav", "train/a.wav"],
    ),
    "gzipped manifest": Layout(
        files={"m.json.gz": gzip.compress(AUDIO_MANIFEST.encode())},
        recordings=["a.wav", "b.wav"],
    ),
    "Lhotse": Layout(
        files={
            "x_recordings_all.jsonl": json_lines(lhotse_recording("a"), lhotse_recording("b")),
            "x_supervisions_all.jsonl": json_lines(
                lhotse_supervision("a", "one", speaker="x"), lhotse_supervision("b", "two")
            ),
        },
        recordings=["audio/a.wav", "audio/b.wav"],
        speakers=("x", None),
    ),
    "videos": Layout(
        files={"s/x/a.txt": "one", "s/x/a.mp4": "", "s/y/b.lab": "two"},
        recordings=["s/x/a.wav", "s/y/b.MOV"],
        speakers=("x", "y"),
    ),
}


@pytest.fixture(params=LAYOUTS)
def layout(request, tmp_path):
    """Each of the layouts, with its files written into `tmp_path`."""
    layout = LAYOUTS[request.param]
    write_files(tmp_path, layout.files)
    write_files(tmp_path, dict.fromkeys(layout.recordings, ""))
    return layout


def test_every_layout_is_read_from_its_top_folder(layout, tmp_path):
    corpus = hsmmasr.read_corpus(tmp_path)

    expected_paths = [tmp_path / name for name in layout.recordings]
    assert [utterance.path for utterance in corpus] == expected_paths
    assert [utterance.words for utterance in corpus] == [("one",), ("two",)]
    assert tuple(utterance.speaker for utterance in corpus) == layout.speakers


def test_every_layout_has_the_same_ids_as_an_input_to_recognition(layout, tmp_path):
    corpus_ids = [utterance.id for utterance in hsmmasr.read_corpus(tmp_path)]
    input_ids = [utterance.id for utterance in read_inputs([tmp_path])]

    assert input_ids == corpus_ids


def test_audio_that_the_manifest_leaves_out_is_named(tmp_path, caplog):
    files = {"metadata.csv": "path,text\na.wav,one\n", "a.wav": "", "unlisted": encode_audio()}
    write_files(tmp_path, files)

    corpus = hsmmasr.read_corpus(tmp_path)

    assert [utterance.words for utterance in corpus] == [("one",)]
    assert "unlisted" in caplog.text


def test_the_files_of_a_folder_that_go_unused_are_named(tmp_path, caplog):
    write_files(tmp_path, {"a.wav": "", "a.mkv": "", "a.txt": "one", "a.lab": "two"})
    write_files(tmp_path, {"b.wav": "", "b.rtf": "{\\rtf1}"})

    corpus = hsmmasr.read_corpus(tmp_path)

    assert [utterance.words for utterance in corpus] == [("one",), None]
    assert "a.mkv" in caplog.text
    assert "not a.lab" in caplog.text
    assert "b.rtf: is an RTF" in caplog.text


def test_a_file_keeps_the_id_that_is_its_name(tmp_path):
    write_files(tmp_path, {"a b.wav": "", "a_b.wav": ""})

    corpus = hsmmasr.read_corpus(tmp_path)

    ids = {utterance.path.name: utterance.id for utterance in corpus}
    assert ids == {"a b.wav": "a_b-2", "a_b.wav": "a_b"}


@pytest.mark.parametrize("passed_as", ["folder", "every file twice"])
def test_file_names_become_distinct_composed_ids_without_spaces(passed_as, tmp_path):
    names = ["x/my take.wav", "y/my take.wav", "y/my_take.wav", "y/my take.flac", "e\u0301.wav"]
    write_files(tmp_path, dict.fromkeys(names, ""))
    inputs = {"folder": [tmp_path], "every file twice": sorted(tmp_path.rglob("*.*")) * 2}

    ids = [utterance.id for utterance in read_inputs(inputs[passed_as])]

    assert len(set(ids)) == len(ids)
    for utterance_id in ids:
        assert utterance_id.split() == [utterance_id]
    assert any("é" in utterance_id for utterance_id in ids)
