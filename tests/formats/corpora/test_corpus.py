"""Corpora as they unpack."""

import gzip
import json

import numpy as np
import pytest

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.corpora.corpus import read_inputs
from tests.formats.audio.test_files import encoded
from tests.formats.test_text_inputs import write


def lines(*records):
    return "".join(json.dumps(each) + "\n" for each in records)


def recording(name, channels=(0,)):
    return {
        "id": name,
        "sources": [{"type": "file", "channels": channels, "source": f"audio/{name}.wav"}],
    }


def supervision(name, text, **rest):
    return {
        "id": name,
        "recording_id": name,
        "start": 0,
        "duration": 1,
        "channel": 0,
        "text": text,
    } | rest


# The files with text, the two recordings that are to be taken, and their speakers.
LAYOUTS = {
    "bars": (
        {"v1/metadata.csv": 'a|"1 x|one\nb.2|2" x|two\n'},
        ["v1/wavs/a.wav", "v1/wavs/b.2.wav"],
        [None, None],
    ),
    "quoted bars": (
        {"metadata.csv": 'sep=|\n"a"|"one"||\n|||\n"b"|"two"||\n'},
        ["wavs/a.wav", "wavs/b.wav"],
        [None, None],
    ),
    "no header": ({"metadata.tsv": "a\tone\nb\ttwo\n"}, ["wavs/a.wav", "wavs/b.wav"], [None, None]),
    "lists": (
        {
            "dev-x/7/1/7-1.trans.txt": "7-1-0 one\n",
            "train-x/8/1/8-1.trans.txt": "8-1-0 two\n",
            "README.TXT": "hi",
        },
        ["dev-x/7/1/7-1-0.flac", "train-x/8/1/8-1-0.flac"],
        ["7", "8"],
    ),
    "folder of texts": (
        {"txt/p1/p1_1.txt": "one", "txt/p2/p2_1.txt": "two", "wav48/p1/p1_1_mic2.flac": ""},
        ["wav48/p1/p1_1_mic1.flac", "wav48/p2/p2_1_mic1.flac"],
        ["p1", "p2"],
    ),
    "voted clips": (
        {
            "en/validated.tsv": "client_id\tpath\tsentence\nx\ta.mp3\tone\ny\tb.mp3\ttwo\n",
            "en/invalidated.tsv": "client_id\tpath\tsentence\nz\tc.mp3\tthree\n",
        },
        ["en/clips/a.mp3", "en/clips/b.mp3"],
        ["x", "y"],
    ),
    "splits": (
        {
            "test/metadata.csv": "file_name,text\na.wav,one\n",
            "train/metadata.jsonl": lines({"file": "a.wav", "text": "two"}),
        },
        ["test/a.wav", "train/a.wav"],
        [None, None],
    ),
    "gzipped": (
        {
            "m.json.gz": gzip.compress(
                lines({"audio": "a.wav", "text": "one"}, {"audio": "b.wav", "text": "two"}).encode()
            )
        },
        ["a.wav", "b.wav"],
        [None, None],
    ),
    "supervisions": (
        {
            "x_recordings_all.jsonl": lines(recording("a"), recording("b")),
            "x_supervisions_all.jsonl": lines(
                supervision("a", "one", speaker="x"), supervision("b", "two")
            ),
        },
        ["audio/a.wav", "audio/b.wav"],
        ["x", None],
    ),
    "video": (
        {"s/x/a.txt": "one", "s/x/a.mp4": "", "s/y/b.lab": "two"},
        ["s/x/a.wav", "s/y/b.MOV"],
        ["x", "y"],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_are_read_from_their_top_folder(layout, tmp_path):
    texts, audio, speakers = LAYOUTS[layout]
    write(tmp_path, texts | dict.fromkeys(audio, ""))
    corpus = hsmmasr.read_corpus(tmp_path)
    assert [(each.path, each.words, each.speaker) for each in corpus] == [
        (tmp_path / name, (text,), speaker)
        for name, text, speaker in zip(audio, ("one", "two"), speakers, strict=True)
    ]
    assert [each.id for each in read_inputs([tmp_path])] == [each.id for each in corpus]


def test_nothing_is_left_out_in_silence(tmp_path, caplog):
    write(
        tmp_path / "x",
        {"metadata.csv": "path,text\na.wav,one\n", "a.wav": "", "unlisted": encoded()},
    )
    write(
        tmp_path / "y",
        {
            "a.wav": "",
            "a.mkv": "",
            "a.txt": "one",
            "a.lab": "two",
            "b.wav": "",
            "b.rtf": "{\\rtf1}",
        },
    )
    assert [each.words for name in "xy" for each in hsmmasr.read_corpus(tmp_path / name)] == [
        ("one",),
        ("one",),
        None,
    ]
    assert all(
        name in caplog.text for name in ("unlisted", "a.mkv", "not a.lab", "b.rtf: is an RTF")
    )


def test_a_cut_places_its_supervisions(tmp_path):
    parts = [supervision("s", "one", start=0.5, channel=1)]
    cut = {
        "id": "c",
        "start": 10,
        "duration": 5,
        "supervisions": parts,
        "recording": recording("a", (0, 1)),
    }
    (found,) = hsmmasr.read_corpus(write(tmp_path, {"cuts.jsonl": lines(cut)}))
    assert (found.id, found.recording, found.start, found.end, found.channel) == (
        "s",
        "a",
        10.5,
        11.5,
        1,
    )


@pytest.mark.parametrize(
    ("command", "channel"),
    [
        ("flac -c -d -s 'my take.x'", None),
        ("/opt/bin/sph2pipe -f wav -p -c 2 'my take.x'", 1),
        ("sph2pipe -f wav -c 1 'my take.x' | sox -t wav - -r 16000 -t wav -", 0),
        ('sox "my take.x" -b 16 -t wav - remix 2 rate -v 16k', 1),
        ("ffmpeg -v 0 -i my\\ take.x -ar 16000 -ac 1 -f wav pipe:1 2>/dev/null", None),
        ("ffmpeg -i 'my take.x' -af 'pan=mono|c0=c1' -f wav -", 1),
    ],
)
def test_pipes_that_only_decode_are_parsed(command, channel, tmp_path):
    (found,) = hsmmasr.read_corpus(
        write(tmp_path, {"my take.x": "", "wav.scp": f"a {command} |\n"})
    )
    assert (found.path, found.channel) == (tmp_path / "my take.x", channel)


@pytest.mark.parametrize(
    "command",
    [
        "sox a.wav -t wav - speed 0.9",
        "ffmpeg -ss 3 -i a.mp4 -f wav -",
        "cat a.wav b.wav",
        "cat a; ls",
        "cat $HOME/a",
    ],
)
def test_other_pipes_are_refused(command, tmp_path):
    with pytest.raises(HsmmasrError, match="line 1: is a shell pipe"):
        hsmmasr.read_corpus(write(tmp_path, {"wav.scp": f"a {command} |\n"}))


@pytest.mark.parametrize(
    "files",
    [
        {"segments": "u r 0.5 1 0\nv r 0.5 1 1\n", "wav.scp": "r a.wav\n"},
        {"m.csv": "path,start_ms,end_ms,channel\na.wav,500,1000,left\na.wav,500,1000,R\n"},
        {
            "m.tsv": "File\tBegin Time - hh:mm:ss.ms\tDuration\tChannel\na.wav\t0:00:00.5\t.5\t1\na.wav\t0.5\t.5\t2\n"
        },
    ],
)
def test_channels_and_times_in_their_usual_spellings(files, tmp_path):
    corpus = hsmmasr.read_corpus(
        write(tmp_path, {"a.wav": encoded(np.zeros((9, 2)))} | files), channel=0
    )
    assert [(each.start, each.end, each.channel) for each in corpus] == [(0.5, 1, 0), (0.5, 1, 1)]


def test_a_file_keeps_the_id_that_is_its_name(tmp_path):
    write(tmp_path, {"a b.wav": "", "a_b.wav": ""})
    assert {each.path.name: each.id for each in hsmmasr.read_corpus(tmp_path)} == {
        "a b.wav": "a_b-2",
        "a_b.wav": "a_b",
    }
