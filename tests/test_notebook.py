"""What a command can do, a public function can."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import hsmmasr
from tests.conftest import run

FIXTURES = Path(__file__).parent / "fixtures"
AUDIO, MODEL, GRAPH = (
    FIXTURES / name for name in ("prompt.flac", "version2.model", "version2.graph")
)
TEXT = "press star to cancel"


@pytest.fixture(scope="module")
def recognizer():
    return hsmmasr.Recognizer(MODEL, GRAPH)


@pytest.fixture(scope="module")
def result(recognizer):
    return recognizer.recognize(AUDIO, lattice=True)


@pytest.fixture(scope="module")
def alignment():
    return hsmmasr.Aligner(MODEL).align(AUDIO, TEXT)


def test_large_objects_show_as_one_line(result):
    items = hsmmasr.load_model(MODEL), hsmmasr.load_graph(GRAPH), result.lattice
    assert max(len(repr(item)) for item in items) < 120


@pytest.mark.parametrize("suffix", ["txt", "json", "ctm", "TextGrid", "eaf", "srt"])
def test_a_result_is_saved_as_the_command_writes_it(result, suffix, tmp_path):
    hsmmasr.save_results(result, tmp_path / f"ours.{suffix}", recordings=AUDIO)
    run("recognize", AUDIO, "-m", MODEL, "--graph", GRAPH, "-o", tmp_path / f"command.{suffix}")
    assert (tmp_path / f"ours.{suffix}").read_text() == (tmp_path / f"command.{suffix}").read_text()


def test_an_alignment_is_saved_as_the_command_writes_it(alignment, tmp_path):
    (tmp_path / "text.txt").write_text(TEXT)
    hsmmasr.save_results(alignment, tmp_path / "ours.TextGrid", recordings=AUDIO)
    run("align", AUDIO, tmp_path / "text.txt", "-m", MODEL, "-o", tmp_path)
    assert (tmp_path / "ours.TextGrid").read_text() == (tmp_path / "prompt.TextGrid").read_text()


def test_the_result_of_samples_is_saved_without_a_recording(recognizer, tmp_path):
    hsmmasr.save_results(recognizer.recognize(*soundfile.read(AUDIO)), tmp_path / "take.TextGrid")
    words = textgrid.openTextgrid(tmp_path / "take.TextGrid", False).getTier("words").entries
    assert [word.label for word in words] == TEXT.split()


def test_lattices_and_hits_are_saved(recognizer, result, tmp_path):
    hsmmasr.save_results([result], tmp_path, format="slf")
    hsmmasr.save_results(recognizer.index(AUDIO).search("star"), tmp_path / "hits.csv")
    assert "W=star" in (tmp_path / "prompt.slf").read_text()
    assert (tmp_path / "hits.csv").read_text().splitlines()[1].startswith("prompt,star,")


def test_saving_refuses_the_recording_and_what_does_not_fit(result, alignment, tmp_path):
    audio = tmp_path / "prompt.flac"
    audio.write_bytes(AUDIO.read_bytes())
    with pytest.raises(hsmmasr.HsmmasrError, match="is an input"):
        hsmmasr.save_results(result, audio, recordings=audio)
    with pytest.raises(hsmmasr.HsmmasrError, match="one kind"):
        hsmmasr.save_results([result, alignment], tmp_path / "a.json")
    with pytest.raises(hsmmasr.HsmmasrError, match="not as 'hts'"):
        hsmmasr.save_results(result, tmp_path, format="hts")


def test_results_alignments_and_contours_are_drawn(result, alignment, tmp_path):
    for figure in (hsmmasr.plot(alignment, AUDIO), hsmmasr.plot(result, *soundfile.read(AUDIO))):
        assert set(TEXT.split()) <= {label.get_text() for label in figure.axes[1].texts}
    hsmmasr.plot(hsmmasr.track_pitch(AUDIO), path=tmp_path / "pitch.png")
    assert (tmp_path / "pitch.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_has_the_confusions_that_score_prints(tmp_path):
    (tmp_path / "ref.txt").write_text("ann-1 a b c\nbob-1 b d\n")
    (tmp_path / "hyp.txt").write_text("ann-1 a x c\nbob-1 x d e\n")
    files = tmp_path / "ref.txt", tmp_path / "hyp.txt"
    report = hsmmasr.score_report(*files)

    assert report["confusions"][0] == {"count": 2, "reference": "b", "hypothesis": "x"}
    assert report == json.loads(
        run("score", *files, "--confusions", 10, "--speakers", "--json").out
    )


def test_a_code_page_can_be_named(tmp_path):
    (tmp_path / "ref.txt").write_bytes("a да\n".encode("koi8-r"))
    with hsmmasr.assumed_encoding("koi8-r"):
        assert hsmmasr.score(tmp_path / "ref.txt", {"a": "да"}).errors == 0


def test_the_transducers_can_be_exported(tmp_path):
    hsmmasr.build_graph(MODEL, words=["star"], openfst=tmp_path)
    assert {path.stem for path in tmp_path.iterdir()} == {"H", "C", "L", "G", "HCLG"}


@pytest.mark.parametrize("inputs", [[np.zeros(8000)], np.zeros(8000), 7])
def test_samples_in_place_of_recordings_get_advice(recognizer, inputs):
    with pytest.raises(hsmmasr.HsmmasrError, match="one recording at a time"):
        recognizer.recognize_all(inputs)
    with pytest.raises(hsmmasr.HsmmasrError, match="list of Utterance"):
        hsmmasr.Aligner(MODEL).align_all(inputs)
