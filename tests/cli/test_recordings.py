"""Long recordings with timed transcripts, from their files to those that are written."""

import json
import re
import shutil
import subprocess

import numpy as np
import pympi
import pytest
import soundfile
from praatio import textgrid as praatio

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.formats.audio.files import read_audio
from tests.conftest import run
from tests.formats.transcripts.samples import elan, textgrid
from tests.support.input_files import write_files


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    """Ann, Bob over her last word, and Ann again, each on a channel: the file, and each turn's text, start and end."""
    clips = [
        each for each in hsmmasr.read_corpus(SAMPLE / "test") if 2 < each.end - each.start < 4
    ][:3]
    samples, turns, now = np.zeros((16 * 8000, 2), np.float32), [], 1.0
    for number, clip in enumerate(clips):
        own = read_audio(clip.path, clip.start, clip.end, 8000).samples
        samples[round(now * 8000) :][: len(own), number % 2] = own
        turns.append((" ".join(clip.words), now, round(now + len(own) / 8000, 2)))
        now = round(turns[-1][2] + (1.5 if number else -0.3), 2)
    path = tmp_path_factory.mktemp("talk") / "talk.wav"
    soundfile.write(path, samples, 8000)
    return path, turns


def align(talk, folder, name, text, *formats, status=0):
    options = [word for each in formats for word in ("--format", each)]
    assert (
        run(
            "align", talk[0], write_files(folder, {name: text}), "-o", folder / "out", *options
        ).status
        == status
    )
    return folder / "out" / "talk"


@pytest.fixture(scope="module")
def aligned(talk, tmp_path_factory):
    first, second, third = talk[1]
    tiers = [
        ('TIER_ID="Ann" LINGUISTIC_TYPE_REF="u"', [first, third]),
        ('TIER_ID="Bob" LINGUISTIC_TYPE_REF="u"', [second]),
        ('TIER_ID="ft" PARENT_REF="Ann" LINGUISTIC_TYPE_REF="t"', [('<b> & "so"', "a00")]),
    ]
    return align(
        talk,
        tmp_path_factory.mktemp("out"),
        "t.eaf",
        elan(tiers),
        "json",
        "textgrid",
        "elan",
        "vtt",
        "lab",
    )


def test_words_stay_inside_their_turns_and_know_their_speakers(aligned, talk):
    record = json.loads(aligned.with_suffix(".json").read_text())
    for speaker, (text, start, end) in zip(("Ann", "Bob", "Ann"), talk[1], strict=True):
        own = [
            each
            for each in record["words"]
            if each["speaker"] == speaker and start <= each["start"] < end
        ]
        assert [each["text"] for each in own] == text.split() and own[-1]["end"] <= end
    assert (
        sorted(record["phones"], key=lambda each: each["start"]) == record["phones"]
        and record["seconds"] == 16
    )
    assert (
        "<v Bob>" in aligned.with_suffix(".vtt").read_text()
        and aligned.with_suffix(".Bob.lab").exists()
    )


def test_each_speaker_gets_tiers_and_the_users_own_are_kept(aligned, talk):
    grid = praatio.openTextgrid(str(aligned.with_suffix(".TextGrid")), includeEmptyIntervals=False)
    document = pympi.Eaf(str(aligned.with_suffix(".eaf")))
    said = [each[2] for each in document.get_annotation_data_for_tier("Bob - words")]
    assert (
        said
        == [each.label for each in grid.getTier("Bob - words").entries]
        == talk[1][1][0].split()
    )
    assert {"Ann", "Bob", "ft", "Ann - phones"} <= set(grid.tierNames) & set(document.tiers)
    assert (
        document.get_annotation_data_for_tier("ft")[0][2]
        == grid.getTier("ft").entries[0].label
        == '<b> & "so"'
    )
    assert (aligned.parent / document.media_descriptors[0]["RELATIVE_MEDIA_URL"]).samefile(talk[0])


@pytest.mark.skipif(not shutil.which("praat_nogui"), reason="needs Debian's praat")
def test_praat_finds_a_point_tier_and_a_tier_of_the_same_name_kept(talk, tmp_path):
    grid = (
        textgrid({"words": talk[1][:1]}, 16).replace("size = 1\n", "size = 2\n")
        + '"TextTier" "tones" 0 16 1 2 "H*"'
    )
    written = align(talk, tmp_path, "t.TextGrid", grid)
    script = f'Read from file: "{written}.TextGrid"\nn = Get number of tiers\na$ = Get label of point: n, 1\n'
    path = write_files(
        tmp_path, {"s.praat": script + "b$ = Get tier name: n - 1\nwriteInfo: a$, b$"}
    )
    assert (
        subprocess.check_output(["praat_nogui", "--run", path], text=True).strip()
        == "H*words (original)"
    )


def test_subtitles_come_back_retimed_and_otherwise_intact(talk, tmp_path):
    (first, _, _), (second, _, _), (third, start, _) = talk[1]
    text = (
        f"WEBVTT\n\nNOTE keep me\n\nx\n00:00.100 --> 00:{start - 0.9:06.3f} line:0\n<v Ann><i>{first}</i> …\n"
        f"<v Bob>{second}\n\n00:{start - 0.9:06.3f} --> 00:15.000\n« {third} ! »\n\n00:15.000 --> 00:15.500\n♪\n"
    )
    written = align(talk, tmp_path, "t.vtt", text, "vtt", "srt", "json")
    vtt, srt = (
        written.with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".vtt", ".srt")
    )
    assert (
        re.sub(r"\S+ --> \S+", "", vtt) == re.sub(r"\S+ --> \S+", "", text)
        and f"\n<i>{first}</i> …\n" in srt
    )
    assert float(re.findall(r"(\d+\.\d+) -->", vtt)[1]) == pytest.approx(start + 0.15, abs=0.3)
    words = json.loads(written.with_suffix(".json").read_text(encoding="utf-8"))["words"]
    assert [each["text"] for each in words if each["speaker"] == "Bob"] == second.split()


def test_a_turn_that_fails_costs_only_its_own_words(talk, tmp_path):
    text = "{1:.2f}\t{2:.2f}\t{0}\n15.00\t15.05\tfar too many words\n".format(*talk[1][0])
    words = json.loads(
        align(talk, tmp_path, "t.txt", text, "json", status=1).with_suffix(".json").read_text()
    )["words"]
    assert [each["text"] for each in words if each.get("mark") == "missing"][-4:] == [
        "far",
        "too",
        "many",
        "words",
    ]
    assert words[0]["end"] > words[0]["start"] >= 1


def test_a_listed_segment_keeps_its_own_clock_and_tells_elan_where_it_starts(talk, tmp_path):
    manifest = write_files(
        tmp_path, {"m.csv": "text,start,end,path\n{},{},{},{}\n".format(*talk[1][2], talk[0])}
    )
    for clock, expected in (([], 0), (["--clock", "recording"], talk[1][2][1])):
        assert run("align", manifest, "-o", tmp_path, "--format", "eaf", *clock).status == 0
        document = pympi.Eaf(str(tmp_path / "talk.eaf"))
        first, origin = (
            document.get_annotation_data_for_tier("words")[0][0],
            document.media_descriptors[0].get("TIME_ORIGIN", 0),
        )
        assert [first / 1000, (first + int(origin)) / 1000] == pytest.approx(
            [expected + 0.2, talk[1][2][1] + 0.2], abs=0.21
        )


@pytest.fixture(scope="module")
def language(talk, tmp_path_factory):
    path = tmp_path_factory.mktemp("graph") / "talk.graph"
    words = write_files(path.parent, {"words": " ".join(text for text, _, _ in talk[1])})
    hsmmasr.save_graph(hsmmasr.build_graph(words=words), path)
    return "--graph", path


def test_segments_go_on_their_recordings_clock_when_asked(talk, language, tmp_path):
    segments = "".join(
        f"u{k} r{k % 2} {start} {end}\n" for k, (_, start, end) in enumerate(talk[1])
    )
    pipes = "".join(f"r{k} sox '{talk[0].as_posix()}' -t wav - remix {k + 1} |\n" for k in (0, 1))
    sides = "r0 call A\nr1 call B\n"
    stm = "".join(
        f"call {'AB'[k % 2]} s {start} {end} {text}\n"
        for k, (text, start, end) in enumerate(talk[1])
    )
    write_files(
        tmp_path,
        {"segments": segments, "wav.scp": pipes, "reco2file_and_channel": sides, "ref.stm": stm},
    )
    own, whole = (
        run("recognize", tmp_path, *language, "--format", "ctm", *each).out
        for each in ([], ["--clock=recording"])
    )
    assert (
        own.startswith("u0 1 0.")
        and whole.startswith("call A 1.")
        and whole.splitlines()[-1].startswith("call B")
    )
    assert (
        hsmmasr.score(tmp_path / "ref.stm", write_files(tmp_path, {"h.ctm": whole})).error_rate < 20
    )


@pytest.mark.parametrize("suffix", ["eaf", "TextGrid", "srt", "vtt"])
def test_a_draft_is_cut_at_pauses_and_reads_back_as_a_transcript(suffix, talk, language, tmp_path):
    audio = shutil.copy(talk[0], tmp_path)
    assert (
        run(
            "recognize", audio, *language, "--channel", "left", "-o", tmp_path / f"talk.{suffix}"
        ).status
        == 0
    )
    draft, spoken = hsmmasr.read_corpus(tmp_path), talk[1][::2]
    assert len(draft) > 1 and all(
        any(a - 0.3 < each.start < each.end < b + 0.3 for _, a, b in spoken) for each in draft
    )
    assert (
        hsmmasr.score({"talk": " ".join(text for text, _, _ in spoken)}, tmp_path).error_rate < 20
    )
    again = run("recognize", tmp_path, *language, "--format", suffix, "-o", tmp_path)
    assert again.status == 0 and not list(tmp_path.glob("*.bak"))


def test_validate_names_turns_documents_and_mixed_channels(talk, tmp_path):
    audio, rows = talk[0].read_bytes(), [("press one", 0.5, 14), ("a long sentence", 15, 15.05)]
    write_files(
        tmp_path,
        {"a.wav": audio, "a.TextGrid": textgrid({"A": rows}), "b.wav": audio, "b.docx": b"PK\3\4"},
    )
    found = hsmmasr.validate(tmp_path)
    assert (
        "a.wav, 15.00 s to 15.05 s: its transcript needs" in found.faults[0]
        and "is a Word" in found.faults[1]
    )
    assert any("different speech on its two channels" in each for each in found.remarks)
