"""Comparing the boundaries of two alignments."""

import json

import pytest

import hsmmasr
from hsmmasr import Segment
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from tests.support.command_line import run


def write_textgrid(path, encoding="utf-8", **tiers):
    """Write a TextGrid of two seconds. Each tier is a list of (text, start, end)."""
    segments = {name: [Segment(*row) for row in rows] for name, rows in tiers.items()}
    path.write_text(format_textgrid(segments, seconds=2), encoding)
    return path


def test_errors_are_those_of_labels_paired_by_their_text(tmp_path):
    reference = write_textgrid(
        tmp_path / "a.TextGrid",
        encoding="utf-16",
        Word=[("Cut,", 0.1, 0.5), ("sp", 0.5, 0.6), ("um", 0.6, 0.7), ("it", 0.7, 1.0)],
        phones=[("k", 0.1, 0.2), ("ʌ", 0.2, 0.4), ("ɾ", 0.4, 0.5)],
    )
    hypothesis = write_textgrid(
        tmp_path / "b.TextGrid",
        words=[("cut", 0.11, 0.53), ("it", 0.7, 0.96)],
        phones=[("sil", 0, 0.11), ("K", 0.11, 0.2), ("AH0", 0.2, 0.41), ("T", 0.41, 0.53)],
    )

    words, phones = hsmmasr.compare_alignments(reference, hypothesis).values()

    # The edges of "cut" and "it" are off by 10, 30, 0 and −40 ms, and "um" has no partner.
    assert words["boundaries"] == 4
    assert words["unpaired"] == 1
    assert words["mean_ms"] == 20
    assert words["bias_ms"] == 5
    assert words["within_25_ms"] == 50

    assert phones["boundaries"] == 4
    assert phones["unpaired"] == 1
    assert phones["mean_ms"] == 5


def test_alignments_without_a_word_in_common_are_refused(tmp_path):
    reference = write_textgrid(tmp_path / "c.TextGrid", words=[("a", 0, 1.1)])
    hypothesis = write_textgrid(tmp_path / "d.TextGrid", words=[("b", 0, 1)])

    with pytest.raises(hsmmasr.HsmmasrError, match="none of its words"):
        hsmmasr.compare_alignments(reference, hypothesis)


@pytest.fixture(scope="module")
def references(model_path, prompts, tmp_path_factory):
    """Return a folder with a prompt's TextGrid in IPA, in a subfolder, and an unrelated one."""
    folder = tmp_path_factory.mktemp("references")
    audio = prompts / "vm-newpassword.wav"

    result = run("align", audio, "-m", model_path, "-o", folder / "speaker", "--ipa")
    assert result.status == 0, result.err
    assert '"ɚ[2]"' in (folder / "speaker" / "vm-newpassword.TextGrid").read_text(encoding="utf-8")

    write_textgrid(folder / "other.TextGrid", Wort=[("a", 0, 1)])
    return folder


@pytest.fixture(scope="module")
def hypotheses(model_path, prompts, tmp_path_factory):
    """Return a folder with the same prompt's alignment as JSON, in ARPAbet."""
    folder = tmp_path_factory.mktemp("hypotheses")
    audio = prompts / "vm-newpassword.wav"

    result = run("align", audio, "-m", model_path, "-o", folder, "--format", "json")
    assert result.status == 0, result.err
    return folder


def test_the_command_pairs_folders_and_names_a_file_without_a_partner(references, hypotheses):
    result = run("compare-alignments", references, hypotheses, "--json")

    phones = json.loads(result.out)["phones"]
    assert phones["boundaries"] > 60
    assert phones["unpaired"] == 0
    assert phones["mean_ms"] < 1
    assert "other" in result.err


def test_the_command_prints_a_table_by_default(references, hypotheses):
    assert "within 20 ms" in run("compare-alignments", references, hypotheses).out


def test_the_command_names_a_file_whose_tiers_it_does_not_know(references, hypotheses):
    reference = references / "other.TextGrid"

    result = run("compare-alignments", reference, hypotheses / "vm-newpassword.json")

    assert "other.TextGrid: has no words or phones" in result.err


def test_the_tier_of_words_can_be_named(references, tmp_path):
    reference = references / "other.TextGrid"
    hypothesis = write_textgrid(tmp_path / "c.TextGrid", words=[("a", 0, 1.1)])

    result = run("compare-alignments", reference, hypothesis, "--word-tier", "Wort")

    assert result.status == 0
    assert "50.0" in result.out
