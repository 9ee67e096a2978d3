"""The files that describe a corpus: Kaldi's, Sphinx's, Lhotse's, manifests and transcripts.

Audio files are empty wherever reading the corpus does not open them.
"""

import numpy as np
import pytest

import hsmmasr
from hsmmasr import HsmmasrError, Utterance
from tests.formats.audio.signals import encode_audio
from tests.formats.corpora.manifests import json_lines, lhotse_recording, lhotse_supervision
from tests.formats.transcripts.samples import GOOD_DAY_TEXTGRID
from tests.support.input_files import write_files

RECORDINGS = {"wav/ann/a.wav": "", "wav/bob/b.flac": ""}

# In each of these, Ann says "hello there" and Bob says "good day". An entry holds the path that
# the user passes, and the files beside the recordings.
DESCRIPTIONS = {
    "kaldi": (
        ".",
        {
            "text": "a hello there\nb good day\n",
            "utt2spk": "a ann\nb bob\n",
            "wav.scp": "a wav/ann/a.wav\nb wav\\bob\\b.flac\n",
        },
    ),
    "sphinx": (
        "etc/x.fileids",
        {
            "etc/x.transcription": "good day (b)\n<s> hello(2) there </s> (a)\n",
            "etc/x.fileids": "ann/a\nbob/b\n",
        },
    ),
    "folder": (
        "wav",
        {
            "wav/ann/a.TXT": "hello\nthere",
            "wav/bob/b.TextGrid": GOOD_DAY_TEXTGRID,
            "wav/ann/._a.wav": "",  # macOS leaves such files of metadata.
        },
    ),
    "labels": (
        "wav",
        {
            "wav/ann/a.lab": "0 100000 hello\n100000 200000 there\n",
            "wav/bob/b.lab": "#\n0.5 125 good\n0.9 125 day\n",
        },
    ),
    "csv": (
        "m.csv",
        {
            "m.csv": (
                'path,text,speaker\nwav/ann/a.wav,"hello\nthere",ann\nwav/bob/b.flac,good day,bob\n'
            )
        },
    ),
    "spreadsheet": (
        "m.CSV",
        {
            "m.CSV": (
                "Audio files;;;\n"
                "\n"
                " Speaker ;FILE NAME;Transcript;Duration\n"
                "ann;wav/ann/a.wav;hello there;1,5\n"
                ";;;\n"
                "bob;wav/bob/b.flac;good day;2\n"
            )
        },
    ),
    "tsv": (
        "m.tsv",
        {
            "m.tsv": (
                "client_id\tpath\tsentence\tnote\n"
                'ann\twav/ann/a.wav\thello there\t"a" b\n'
                "bob\twav/bob/b.flac\tgood day\t\n"
            )
        },
    ),
    "jsonl": (
        ".",
        {
            "metadata.jsonl": (
                '{"audio_filepath": "wav/ann/a.wav", "text": "hello there", "speaker": "ann"}\n'
                '{"file": "wav/bob/b.flac", "text": "good day", "spk": "bob"}'
            )
        },
    ),
}


@pytest.fixture(params=DESCRIPTIONS)
def corpus_path(request, tmp_path):
    """The path of the corpus in each of its descriptions, written into `tmp_path`."""
    name, files = DESCRIPTIONS[request.param]
    write_files(tmp_path, RECORDINGS | files)
    return tmp_path / name


def test_every_description_gives_the_same_corpus(corpus_path, tmp_path):
    assert hsmmasr.read_corpus(corpus_path) == [
        Utterance("a", tmp_path / "wav/ann/a.wav", words=("hello", "there"), speaker="ann"),
        Utterance("b", tmp_path / "wav/bob/b.flac", words=("good", "day"), speaker="bob"),
    ]


def test_every_description_serves_as_a_reference_for_scoring(corpus_path):
    score = hsmmasr.score(corpus_path, {"a": "hello there", "b": "good day"})

    assert score.correct == 4


def test_paths_resolve_beside_the_manifest_and_then_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files(tmp_path, {"a.wav": "", "data/a.wav": "", "b.wav": ""})
    manifest = write_files(tmp_path, {"data/m.csv": "path;start;end\na.wav;0,5;1,25\nb.wav;;\n"})

    first, second = hsmmasr.read_corpus(manifest)

    assert first.path.resolve() == tmp_path / "data/a.wav"
    assert (first.start, first.end) == (0.5, 1.25)
    assert second.path.resolve() == tmp_path / "b.wav"
    assert (second.start, second.end) == (0, None)


@pytest.mark.parametrize(
    "files",
    [
        {"segments": "u r 0.5 1 0\nv r 0.5 1 1\n", "wav.scp": "r a.wav\n"},
        {"m.csv": "path,start_ms,end_ms,channel\na.wav,500,1000,left\na.wav,500,1000,R\n"},
        {
            "m.tsv": (
                "File\tBegin Time - hh:mm:ss.ms\tDuration\tChannel\n"
                "a.wav\t0:00:00.5\t.5\t1\n"
                "a.wav\t0.5\t.5\t2\n"
            )
        },
    ],
    ids=["counted from 0", "named", "counted from 1"],
)
def test_channels_and_times_are_read_in_their_usual_spellings(files, tmp_path):
    write_files(tmp_path, {"a.wav": encode_audio(np.zeros((9, 2)))})
    path = write_files(tmp_path, files)

    # The file's own channels win over the argument.
    corpus = hsmmasr.read_corpus(path, channel=0)

    assert [utterance.channel for utterance in corpus] == [0, 1]
    assert [(utterance.start, utterance.end) for utterance in corpus] == [(0.5, 1), (0.5, 1)]


def test_a_lhotse_supervision_is_timed_from_the_start_of_its_cut(tmp_path):
    cut = {
        "id": "c",
        "start": 10,
        "duration": 5,
        "supervisions": [lhotse_supervision("s", "one", start=0.5, channel=1)],
        "recording": lhotse_recording("a", channels=(0, 1)),
    }
    path = write_files(tmp_path, {"cuts.jsonl": json_lines(cut)})

    (utterance,) = hsmmasr.read_corpus(path)

    assert utterance.id == "s"
    assert utterance.recording == "a"
    assert (utterance.start, utterance.end) == (10.5, 11.5)
    assert utterance.channel == 1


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
def test_a_kaldi_pipe_that_only_decodes_gives_its_file_and_channel(command, channel, tmp_path):
    """The command is parsed, and never run."""
    recording = write_files(tmp_path, {"my take.x": ""})
    wav_scp = write_files(tmp_path, {"wav.scp": f"a {command} |\n"})

    (utterance,) = hsmmasr.read_corpus(wav_scp)

    assert utterance.path == recording
    assert utterance.channel == channel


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
def test_a_kaldi_pipe_that_does_more_than_decode_is_refused(command, tmp_path):
    wav_scp = write_files(tmp_path, {"wav.scp": f"a {command} |\n"})

    with pytest.raises(HsmmasrError, match="line 1: is a shell pipe"):
        hsmmasr.read_corpus(wav_scp)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav.scp": "a touch ran |\n"}, "wav.scp, line 1: is a shell pipe"),
        ({"wav.scp": "a a.wav\n\na b.wav\n"}, "wav.scp, line 3: the id 'a' is already on line 1"),
        ({"text": "z words\n", "wav.scp": "a a.wav\n"}, "text, line 1: 'z' is not in wav.scp"),
        (
            {"segments": "u a 2 1\n", "wav.scp": "a a.wav\n"},
            "segments, line 1: 2 to 1 is not a span",
        ),
        ({"x.transcription": "no id\n", "x.fileids": "a\n"}, "x.transcription, line 1: expected"),
        ({"m.csv": "path,text\na.wav,well, yes\n"}, "m.csv, line 2: has more fields"),
        (
            {"m.csv": 'path,text\na.wav,yes\nb.wav,"open\nc.wav,no\n'},
            "m.csv, line 3: a quotation mark",
        ),
        ({"m.csv": "a.wav,yes\n"}, "m.csv: has no header"),
        (
            {"m.jsonl": '{"path": "a.wav"}\n{"text": "yes"}\n'},
            "m.jsonl, line 2: names no audio file",
        ),
    ],
)
def test_a_broken_description_is_refused_by_file_and_line(files, message, tmp_path):
    last_file = write_files(tmp_path, files)

    with pytest.raises(HsmmasrError, match=message):
        hsmmasr.read_corpus(last_file)
