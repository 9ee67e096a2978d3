import json

import pytest

import hsmmasr
from hsmmasr import Segment
from hsmmasr.formats.transcripts.textgrid import format_textgrid
from tests.conftest import run


def grid(path, encoding="utf-8", **tiers):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        format_textgrid({name: [Segment(*k) for k in own] for name, own in tiers.items()}, 2),
        encoding,
    )
    return path


def test_errors_are_those_of_labels_paired_by_their_text(tmp_path):
    true = grid(
        tmp_path / "a.TextGrid",
        "utf-16",
        Word=[("Cut,", 0.1, 0.5), ("sp", 0.5, 0.6), ("um", 0.6, 0.7), ("it", 0.7, 1.0)],
        phones=[("k", 0.1, 0.2), ("ʌ", 0.2, 0.4), ("ɾ", 0.4, 0.5)],
    )
    found = grid(
        tmp_path / "b.TextGrid",
        words=[("cut", 0.11, 0.53), ("it", 0.7, 0.96)],
        phones=[("sil", 0, 0.11), ("K", 0.11, 0.2), ("AH0", 0.2, 0.41), ("T", 0.41, 0.53)],
    )
    words, phones = hsmmasr.compare_alignments(true, found).values()
    assert [
        words[name] for name in ("boundaries", "unpaired", "mean_ms", "bias_ms", "within_25_ms")
    ] == [
        4,
        1,
        20,
        5,
        50,
    ]
    assert (phones["boundaries"], phones["unpaired"], phones["mean_ms"]) == (4, 1, 5)


def test_the_command_pairs_folders_and_names_what_it_cannot_use(model_path, prompts, tmp_path):
    audio, ours, theirs = prompts / "vm-newpassword.wav", tmp_path / "ours", tmp_path / "theirs"
    assert run("align", audio, "-m", model_path, "-o", ours, "--format", "json").status == 0
    assert run("align", audio, "-m", model_path, "-o", theirs / "speaker", "--ipa").status == 0
    assert '"ɚ[2]"' in (theirs / "speaker" / "vm-newpassword.TextGrid").read_text(encoding="utf-8")
    other = grid(theirs / "other.TextGrid", Wort=[("a", 0, 1)])
    result = run("compare-alignments", theirs, ours, "--json")
    phones = json.loads(result.out)["phones"]
    assert (
        phones["boundaries"] > 60
        and phones["unpaired"] == 0
        and phones["mean_ms"] < 1
        and "other" in result.err
    )
    assert "within 20 ms" in run("compare-alignments", theirs, ours).out
    assert (
        "other.TextGrid: has no words or phones"
        in run("compare-alignments", other, ours / "vm-newpassword.json").err
    )
    named = run(
        "compare-alignments",
        other,
        grid(tmp_path / "c.TextGrid", words=[("a", 0, 1.1)]),
        "--word-tier",
        "Wort",
    )
    assert named.status == 0 and "50.0" in named.out
    with pytest.raises(hsmmasr.HsmmasrError, match="none of its words"):
        hsmmasr.compare_alignments(
            tmp_path / "c.TextGrid", grid(tmp_path / "d.TextGrid", words=[("b", 0, 1)])
        )
