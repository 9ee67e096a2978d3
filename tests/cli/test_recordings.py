"""Long recordings with timed transcripts, from the files that are read to those that are written.

The recording is a conversation of three turns: Ann, then Bob over her last word, then Ann again.
Ann is on the left channel and Bob on the right.
"""

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import praatio.textgrid
import pympi
import pytest
import soundfile

import hsmmasr
from hsmmasr.formats.audio.files import read_audio
from tests.formats.transcripts.samples import elan, textgrid
from tests.support.command_line import run, run_successfully
from tests.support.input_files import write_files
from tests.support.sample_corpus import SAMPLE, SAMPLE_RATE

TALK_SECONDS = 16
SPEAKERS = ("Ann", "Bob", "Ann")
CHANNELS = (0, 1, 0)
# The seconds from the end of each turn to the start of the next. The first two overlap.
GAPS = (-0.3, 1.5, 1.5)
# The text of a tier that is not speech. XML and Praat both have to escape some of it.
TRANSLATION = '<b> & "so"'


class TimedText(NamedTuple):
    """A turn's transcript, with its times in seconds."""

    text: str
    start: float
    end: float


class Talk(NamedTuple):
    """The stereo recording, and its three turns."""

    path: Path
    turns: list[TimedText]


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    corpus = hsmmasr.read_corpus(SAMPLE / "test")
    clips = [clip for clip in corpus if 2 < clip.end - clip.start < 4][:3]

    stereo = np.zeros((TALK_SECONDS * SAMPLE_RATE, 2), np.float32)
    turns = []
    start = 1.0
    for clip, channel, gap in zip(clips, CHANNELS, GAPS, strict=True):
        samples = read_audio(clip.path, clip.start, clip.end, SAMPLE_RATE).samples
        offset = round(start * SAMPLE_RATE)
        stereo[offset : offset + len(samples), channel] = samples

        end = round(start + len(samples) / SAMPLE_RATE, 2)
        turns.append(TimedText(" ".join(clip.words), start, end))
        start = round(end + gap, 2)

    path = tmp_path_factory.mktemp("talk") / "talk.wav"
    soundfile.write(path, stereo, SAMPLE_RATE)
    return Talk(path, turns)


def align_talk(talk, transcript_path, *, formats, expected_status=0):
    """Align the talk with a transcript, and return the folder that holds the outputs."""
    folder = transcript_path.parent / "out"
    options = [f"--format={name}" for name in formats]
    outcome = run("align", talk.path, transcript_path, "-o", folder, *options)
    assert outcome.status == expected_status, outcome.err
    return folder


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


# Aligning an ELAN document


@pytest.fixture(scope="module")
def aligned(talk, tmp_path_factory):
    """The folder of outputs from a document with a tier for each speaker, and a translation."""
    first, second, third = talk.turns
    tiers = [
        ('TIER_ID="Ann" LINGUISTIC_TYPE_REF="u"', [first, third]),
        ('TIER_ID="Bob" LINGUISTIC_TYPE_REF="u"', [second]),
        ('TIER_ID="ft" PARENT_REF="Ann" LINGUISTIC_TYPE_REF="t"', [(TRANSLATION, "a00")]),
    ]
    transcript_path = write_files(tmp_path_factory.mktemp("out"), {"t.eaf": elan(tiers)})
    return align_talk(talk, transcript_path, formats=["json", "textgrid", "elan", "vtt", "lab"])


@pytest.fixture(scope="module")
def aligned_grid(aligned):
    """The TextGrid among those outputs, as another library reads it."""
    path = str(aligned / "talk.TextGrid")
    return praatio.textgrid.openTextgrid(path, includeEmptyIntervals=False)


@pytest.fixture(scope="module")
def aligned_document(aligned):
    """The ELAN document among those outputs, as another library reads it."""
    return pympi.Eaf(str(aligned / "talk.eaf"))


def elan_labels(document, tier):
    return [annotation[2] for annotation in document.get_annotation_data_for_tier(tier)]


def textgrid_labels(grid, tier):
    return [entry.label for entry in grid.getTier(tier).entries]


def test_words_stay_inside_their_turns_and_know_their_speakers(aligned, talk):
    words = read_json(aligned / "talk.json")["words"]

    for speaker, turn in zip(SPEAKERS, talk.turns, strict=True):
        speakers_words = [word for word in words if word["speaker"] == speaker]
        turn_words = [word for word in speakers_words if turn.start <= word["start"] < turn.end]
        assert [word["text"] for word in turn_words] == turn.text.split()
        assert turn_words[-1]["end"] <= turn.end


def test_the_json_is_one_timeline_of_the_whole_recording(aligned):
    record = read_json(aligned / "talk.json")

    starts = [phone["start"] for phone in record["phones"]]
    assert starts == sorted(starts)
    assert record["seconds"] == TALK_SECONDS


def test_subtitles_and_label_files_name_the_speaker(aligned):
    assert "<v Bob>" in (aligned / "talk.vtt").read_text()
    assert (aligned / "talk.Bob.lab").exists()


def test_each_speaker_gets_tiers(aligned_grid, aligned_document, talk):
    bobs_words = talk.turns[1].text.split()

    assert textgrid_labels(aligned_grid, "Bob - words") == bobs_words
    assert elan_labels(aligned_document, "Bob - words") == bobs_words
    assert "Ann - phones" in aligned_grid.tierNames
    assert "Ann - phones" in aligned_document.tiers


def test_the_users_own_tiers_are_kept(aligned_grid, aligned_document):
    assert {"Ann", "Bob", "ft"} <= set(aligned_grid.tierNames)
    assert {"Ann", "Bob", "ft"} <= set(aligned_document.tiers)
    assert textgrid_labels(aligned_grid, "ft")[0] == TRANSLATION
    assert elan_labels(aligned_document, "ft")[0] == TRANSLATION


def test_the_elan_document_links_to_the_recording(aligned, aligned_document, talk):
    relative_url = aligned_document.media_descriptors[0]["RELATIVE_MEDIA_URL"]

    assert (aligned / relative_url).samefile(talk.path)


# Aligning other kinds of transcript


@pytest.mark.skipif(not shutil.which("praat_nogui"), reason="needs Debian's praat")
def test_praat_finds_a_point_tier_and_a_tier_of_the_same_name_kept(talk, tmp_path):
    # The user's tier has the name of one of ours, and a tier of points follows it.
    grid = textgrid({"words": talk.turns[:1]}, TALK_SECONDS)
    grid = grid.replace("size = 1\n", "size = 2\n") + '"TextTier" "tones" 0 16 1 2 "H*"'

    folder = align_talk(talk, write_files(tmp_path, {"t.TextGrid": grid}), formats=[])

    script = (
        f'Read from file: "{folder / "talk.TextGrid"}"\n'
        "last = Get number of tiers\n"
        "label$ = Get label of point: last, 1\n"
        "name$ = Get tier name: last - 1\n"
        "writeInfoLine: label$\n"
        "appendInfoLine: name$\n"
    )
    script_path = write_files(tmp_path, {"s.praat": script})
    printed = subprocess.check_output(["praat_nogui", "--run", script_path], text=True)
    point_label, tier_name = printed.strip().splitlines()
    assert point_label == "H*"
    assert tier_name == "words (original)"


@pytest.fixture(scope="module")
def subtitles(talk):
    """WebVTT with loose times, a note, a cue's name and settings, markup and a cue of music."""
    first, second, third = talk.turns
    cue_boundary = f"00:{third.start - 0.9:06.3f}"
    return (
        "WEBVTT\n\n"
        "NOTE keep me\n\n"
        "x\n"
        f"00:00.100 --> {cue_boundary} line:0\n"
        f"<v Ann><i>{first.text}</i> …\n"
        f"<v Bob>{second.text}\n\n"
        f"{cue_boundary} --> 00:15.000\n"
        f"« {third.text} ! »\n\n"
        "00:15.000 --> 00:15.500\n"
        "♪\n"
    )


@pytest.fixture(scope="module")
def retimed(subtitles, talk, tmp_path_factory):
    """The folder of outputs from aligning those subtitles."""
    transcript_path = write_files(tmp_path_factory.mktemp("subtitles"), {"t.vtt": subtitles})
    return align_talk(talk, transcript_path, formats=["vtt", "srt", "json"])


def test_subtitles_come_back_retimed(retimed, talk):
    vtt = (retimed / "talk.vtt").read_text(encoding="utf-8")

    cue_starts = re.findall(r"(\d+\.\d+) -->", vtt)
    assert float(cue_starts[1]) == pytest.approx(talk.turns[2].start + 0.15, abs=0.3)


def test_subtitles_keep_all_but_their_times(retimed, subtitles, talk):
    vtt = (retimed / "talk.vtt").read_text(encoding="utf-8")
    srt = (retimed / "talk.srt").read_text(encoding="utf-8")

    cue_times = re.compile(r"\S+ --> \S+")
    assert cue_times.sub("", vtt) == cue_times.sub("", subtitles)
    assert f"\n<i>{talk.turns[0].text}</i> …\n" in srt


def test_the_voices_of_subtitles_become_speakers(retimed, talk):
    words = read_json(retimed / "talk.json")["words"]

    bobs_words = [word["text"] for word in words if word["speaker"] == "Bob"]
    assert bobs_words == talk.turns[1].text.split()


def test_a_turn_that_fails_costs_only_its_own_words(talk, tmp_path):
    turn = talk.turns[0]
    table = f"{turn.start:.2f}\t{turn.end:.2f}\t{turn.text}\n15.00\t15.05\tfar too many words\n"
    transcript_path = write_files(tmp_path, {"t.txt": table})

    folder = align_talk(talk, transcript_path, formats=["json"], expected_status=1)

    words = read_json(folder / "talk.json")["words"]
    missing_words = [word["text"] for word in words if word.get("mark") == "missing"]
    assert missing_words[-4:] == ["far", "too", "many", "words"]
    assert words[0]["start"] >= 1
    assert words[0]["end"] > words[0]["start"]


def test_a_listed_segment_keeps_its_own_clock_and_tells_elan_where_it_starts(talk, tmp_path):
    turn = talk.turns[2]
    rows = f"text,start,end,path\n{turn.text},{turn.start},{turn.end},{talk.path}\n"
    manifest = write_files(tmp_path, {"m.csv": rows})

    for clock_options, segment_start in (([], 0), (["--clock", "recording"], turn.start)):
        run_successfully("align", manifest, "-o", tmp_path, "--format", "eaf", *clock_options)

        # ELAN counts milliseconds. The first word starts within about 0.4 s of its segment.
        document = pympi.Eaf(str(tmp_path / "talk.eaf"))
        word_start = document.get_annotation_data_for_tier("words")[0][0] / 1000
        origin = int(document.media_descriptors[0].get("TIME_ORIGIN", 0)) / 1000
        assert word_start == pytest.approx(segment_start + 0.2, abs=0.21)
        assert origin + word_start == pytest.approx(turn.start + 0.2, abs=0.21)


# Recognition


@pytest.fixture(scope="module")
def talk_graph(talk, tmp_path_factory):
    """The file of a graph for the English model that accepts any sequence of the talk's words."""
    folder = tmp_path_factory.mktemp("graph")
    word_list = write_files(folder, {"words": " ".join(turn.text for turn in talk.turns)})
    hsmmasr.save_graph(hsmmasr.build_graph(words=word_list), folder / "talk.graph")
    return folder / "talk.graph"


@pytest.fixture
def telephone_call(talk, tmp_path):
    """The talk as a Kaldi folder of a call with the sides A and B, with `ref.stm` in it."""
    segments = ""
    reference = ""
    for number, (turn, channel) in enumerate(zip(talk.turns, CHANNELS, strict=True)):
        side = "AB"[channel]
        segments += f"u{number} r{channel} {turn.start} {turn.end}\n"
        reference += f"call {side} s {turn.start} {turn.end} {turn.text}\n"

    sox = f"sox '{talk.path.as_posix()}' -t wav -"
    files = {
        "segments": segments,
        "wav.scp": f"r0 {sox} remix 1 |\nr1 {sox} remix 2 |\n",
        "reco2file_and_channel": "r0 call A\nr1 call B\n",
        "ref.stm": reference,
    }
    write_files(tmp_path, files)
    return tmp_path


def test_each_segment_has_its_own_clock_by_default(telephone_call, talk_graph):
    ctm = run("recognize", telephone_call, "--graph", talk_graph, "--format", "ctm").out

    assert ctm.startswith("u0 1 0.")


def test_segments_go_on_their_recordings_clock_when_asked(telephone_call, talk_graph):
    options = ["--graph", talk_graph, "--format", "ctm", "--clock=recording"]

    ctm = run("recognize", telephone_call, *options).out

    assert ctm.startswith("call A 1.")
    assert ctm.splitlines()[-1].startswith("call B")
    ctm_path = write_files(telephone_call, {"h.ctm": ctm})
    assert hsmmasr.score(telephone_call / "ref.stm", ctm_path).error_rate < 20


def lies_within_a_turn(utterance, turns):
    margin = 0.3  # Seconds.
    return any(
        turn.start - margin < utterance.start < utterance.end < turn.end + margin for turn in turns
    )


@pytest.mark.parametrize("suffix", ["eaf", "TextGrid", "srt", "vtt"])
def test_a_draft_is_cut_at_pauses_and_reads_back_as_a_transcript(
    suffix, talk, talk_graph, tmp_path
):
    audio = shutil.copy(talk.path, tmp_path)
    draft = tmp_path / f"talk.{suffix}"
    anns_turns = talk.turns[::2]

    run_successfully("recognize", audio, "--graph", talk_graph, "--channel", "left", "-o", draft)

    utterances = hsmmasr.read_corpus(tmp_path)
    assert len(utterances) > 1
    for utterance in utterances:
        assert lies_within_a_turn(utterance, anns_turns)
    reference = {"talk": " ".join(turn.text for turn in anns_turns)}
    assert hsmmasr.score(reference, tmp_path).error_rate < 20

    # The draft now serves as a transcript, but it is still our own output and may be replaced.
    run_successfully(
        "recognize", tmp_path, "--graph", talk_graph, "--format", suffix, "-o", tmp_path
    )

    assert list(tmp_path.glob("*.bak")) == []


# Validation


def test_validate_names_turns_documents_and_mixed_channels(talk, tmp_path):
    audio = talk.path.read_bytes()
    turns = [("press one", 0.5, 14), ("a long sentence", 15, 15.05)]
    files = {
        "a.wav": audio,
        "a.TextGrid": textgrid({"A": turns}),
        "b.wav": audio,
        "b.docx": b"PK\3\4",
    }
    write_files(tmp_path, files)

    report = hsmmasr.validate(tmp_path)

    assert "a.wav, 15.00 s to 15.05 s: its transcript needs" in report.faults[0]
    assert "is a Word" in report.faults[1]
    assert any("different speech on its two channels" in remark for remark in report.remarks)
