"""Whatever a command can do, a public function can do too, as from a notebook."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from praatio.textgrid import openTextgrid

import hsmmasr
from tests.support.command_line import run
from tests.support.fixture_files import FIXTURES, PROMPT, PROMPT_TEXT

MODEL = FIXTURES / "version2.model"
GRAPH = FIXTURES / "version2.graph"


@pytest.fixture(scope="module")
def recognizer():
    """A recognizer from saved files. Unlike the one in conftest.py, it needs no training."""
    return hsmmasr.Recognizer(MODEL, GRAPH)


@pytest.fixture(scope="module")
def result(recognizer):
    return recognizer.recognize(PROMPT, lattice=True)


@pytest.fixture(scope="module")
def alignment():
    return hsmmasr.Aligner(MODEL).align(PROMPT, PROMPT_TEXT)


# Saving


@pytest.mark.parametrize("suffix", ["txt", "json", "ctm", "TextGrid", "eaf", "srt"])
def test_a_result_is_saved_as_the_command_writes_it(result, suffix, tmp_path):
    from_function = tmp_path / f"function.{suffix}"
    from_command = tmp_path / f"command.{suffix}"

    hsmmasr.save_results(result, from_function, recordings=PROMPT)
    run("recognize", PROMPT, "-m", MODEL, "--graph", GRAPH, "-o", from_command)

    assert from_function.read_text() == from_command.read_text()


def test_an_alignment_is_saved_as_the_command_writes_it(alignment, tmp_path):
    transcript = tmp_path / "text.txt"
    transcript.write_text(PROMPT_TEXT)
    from_function = tmp_path / "function.TextGrid"

    hsmmasr.save_results(alignment, from_function, recordings=PROMPT)
    run("align", PROMPT, transcript, "-m", MODEL, "-o", tmp_path)

    assert from_function.read_text() == (tmp_path / "prompt.TextGrid").read_text()


def test_the_result_of_samples_is_saved_without_a_recording(recognizer, tmp_path):
    samples, rate = soundfile.read(PROMPT)
    path = tmp_path / "take.TextGrid"

    hsmmasr.save_results(recognizer.recognize(samples, rate), path)

    words = openTextgrid(path, includeEmptyIntervals=False).getTier("words").entries
    assert [word.label for word in words] == PROMPT_TEXT.split()


def test_lattices_are_saved(result, tmp_path):
    hsmmasr.save_results([result], tmp_path, format="slf")

    assert "W=star" in (tmp_path / "prompt.slf").read_text()


def test_hits_are_saved(recognizer, tmp_path):
    hits = recognizer.index(PROMPT).search("star")

    hsmmasr.save_results(hits, tmp_path / "hits.csv")

    first_row = (tmp_path / "hits.csv").read_text().splitlines()[1]
    assert first_row.startswith("prompt,star,")


def test_saving_refuses_to_replace_the_recording(result, tmp_path):
    audio = tmp_path / "prompt.flac"
    shutil.copyfile(PROMPT, audio)

    with pytest.raises(hsmmasr.HsmmasrError, match="is an input"):
        hsmmasr.save_results(result, audio, recordings=audio)


def test_saving_refuses_a_mix_of_results_and_alignments(result, alignment, tmp_path):
    with pytest.raises(hsmmasr.HsmmasrError, match="one kind"):
        hsmmasr.save_results([result, alignment], tmp_path / "a.json")


def test_saving_refuses_a_format_that_does_not_fit_a_result(result, tmp_path):
    with pytest.raises(hsmmasr.HsmmasrError, match="not as 'hts'"):
        hsmmasr.save_results(result, tmp_path, format="hts")


def test_the_transducers_can_be_exported(tmp_path):
    hsmmasr.build_graph(MODEL, words=["star"], openfst=tmp_path)

    assert {path.stem for path in tmp_path.iterdir()} == {"H", "C", "L", "G", "HCLG"}


# Showing


def test_large_objects_show_as_one_line(result):
    assert len(repr(hsmmasr.load_model(MODEL))) < 120
    assert len(repr(hsmmasr.load_graph(GRAPH))) < 120
    assert len(repr(result.lattice)) < 120


def word_labels(figure):
    """Return the set of texts in the second panel of a figure, which holds the words."""
    return {label.get_text() for label in figure.axes[1].texts}


def test_an_alignment_is_drawn_with_its_recording(alignment):
    figure = hsmmasr.plot(alignment, PROMPT)

    assert set(PROMPT_TEXT.split()) <= word_labels(figure)


def test_a_result_is_drawn_with_its_samples(result):
    samples, rate = soundfile.read(PROMPT)

    figure = hsmmasr.plot(result, samples, rate)

    assert set(PROMPT_TEXT.split()) <= word_labels(figure)


def test_a_pitch_contour_is_drawn_to_a_file(tmp_path):
    path = tmp_path / "pitch.png"

    hsmmasr.plot(hsmmasr.track_pitch(PROMPT), path=path)

    assert path.read_bytes().startswith(b"\x89PNG")


# Scoring


def test_the_report_has_the_confusions_that_score_prints(tmp_path):
    reference = tmp_path / "ref.txt"
    reference.write_text("ann-1 a b c\nbob-1 b d\n")
    hypothesis = tmp_path / "hyp.txt"
    hypothesis.write_text("ann-1 a x c\nbob-1 x d e\n")

    report = hsmmasr.score_report(reference, hypothesis)
    outcome = run("score", reference, hypothesis, "--confusions", 10, "--speakers", "--json")

    assert report["confusions"][0] == {"count": 2, "reference": "b", "hypothesis": "x"}
    assert report == json.loads(outcome.out)


def test_a_code_page_can_be_named(tmp_path):
    reference = tmp_path / "ref.txt"
    reference.write_bytes("a да\n".encode("koi8-r"))

    with hsmmasr.assumed_encoding("koi8-r"):
        score = hsmmasr.score(reference, {"a": "да"})

    assert score.errors == 0


# Mistakes that are easy to make

for_inputs_that_are_not_a_corpus = pytest.mark.parametrize(
    "inputs", [[np.zeros(8000)], np.zeros(8000), 7], ids=["list of arrays", "array", "number"]
)


@for_inputs_that_are_not_a_corpus
def test_recognizing_samples_in_place_of_recordings_gets_advice(recognizer, inputs):
    with pytest.raises(hsmmasr.HsmmasrError, match="one recording at a time"):
        recognizer.recognize_all(inputs)


@for_inputs_that_are_not_a_corpus
def test_aligning_samples_in_place_of_recordings_gets_advice(inputs):
    aligner = hsmmasr.Aligner(MODEL)

    with pytest.raises(hsmmasr.HsmmasrError, match="list of Utterance"):
        aligner.align_all(inputs)
