"""Recognizing, scoring and tuning phones instead of words."""

import csv
import dataclasses
import json
import shutil

import pympi
import pytest
from praatio import textgrid

import hsmmasr
from hsmmasr.formats.language.arpabet import ARPABET_TO_IPA
from tests.support.command_line import run
from tests.support.fixture_files import FIXTURES

# An insertion penalty that would ruin the recognition of phones, if it were applied to them.
HUGE_PENALTY = 120


@pytest.fixture(scope="module")
def phone_graph(model):
    return hsmmasr.build_graph(model, phones=True)


@pytest.fixture(scope="module")
def english():
    return hsmmasr.load_model("english")


def phone_errors(model, graph, corpus, **search_settings):
    """Recognize a corpus with a graph of phones, and return the `ErrorCounts` of its phones."""
    results = hsmmasr.Recognizer(model, graph, **search_settings).recognize_all(corpus)
    return hsmmasr.score(corpus, results, phones=True, model=model)


def with_huge_word_penalty(model):
    settings = model.settings.updated({"search.insertion_penalty": HUGE_PENALTY})
    return dataclasses.replace(model, settings=settings)


def test_phones_have_weights_of_their_own(model, phone_graph, prompts):
    counts = phone_errors(with_huge_word_penalty(model), phone_graph, prompts)

    assert counts == phone_errors(model, phone_graph, prompts)
    assert counts.error_rate < 15


def test_a_weight_that_is_passed_to_the_recognizer_applies_to_phones(model, phone_graph, prompts):
    counts = phone_errors(model, phone_graph, prompts, insertion_penalty=HUGE_PENALTY)

    assert counts.error_rate > 30


def test_the_phone_ngram_comes_from_training_and_is_saved(model):
    description = hsmmasr.describe(model)

    assert len(description["phone_ngrams"]) == 3
    assert description["phone_search"]["lm_weight"] > 0
    assert description["training"]["tuned_phone_error_rate"] < 20


def test_a_saved_graph_stays_one_of_phones(model, phone_graph, prompts, tmp_path):
    audio = prompts / "vm-newpassword.wav"
    expected = hsmmasr.Recognizer(model, phone_graph).recognize(audio)

    hsmmasr.save_graph(phone_graph, tmp_path / "phones.graph")

    assert hsmmasr.Recognizer(model, tmp_path / "phones.graph").recognize(audio) == expected


def test_a_model_of_an_older_format_gets_an_ngram_and_weights(model, prompts):
    older_model = dataclasses.replace(model, phone_language=None, phone_search=None)
    older_model = with_huge_word_penalty(older_model)

    graph = hsmmasr.build_graph(older_model, phones=True)

    assert phone_errors(older_model, graph, prompts).error_rate < 15


def test_the_english_model_recognizes_a_strangers_phones(english, prompts):
    assert english.phone_language is not None

    graph = hsmmasr.build_graph(english, phones=True)

    assert phone_errors(english, graph, prompts).error_rate < 30


@pytest.mark.parametrize(
    ("reference", "hypothesis", "reference_length", "errors"),
    [
        ("Either, or.", "IY DH ER AO R", 5, 0),
        ("either or", "AY DH ER AO R", 5, 0),
        ("either or", "AY DH AO R Z", 5, 2),
        ("either or", "aɪ ð ɚ ɔ ɹ", 5, 0),
        ("2 [laughter] cats", "T UW K AE T S", 6, 0),
        ("{ cat / dog }", "D AO G", 3, 0),
        ("sil DH AH0 K AE1 T sil", "DH IY K AE T", 5, 1),
        ("cat", "", 3, 3),
    ],
)
def test_a_reference_counts_as_its_closest_pronunciation(
    english, reference, hypothesis, reference_length, errors
):
    counts = hsmmasr.score({"a": reference}, {"a": hypothesis}, phones=True, model=english)

    assert counts.reference_length == reference_length
    assert counts.errors == errors


def test_an_unknown_word_of_the_reference_is_guessed_and_named(model, caplog):
    counts = hsmmasr.score({"a": "press blint"}, {"a": "P R EH S"}, phones=True, model=model)

    assert counts.correct == 4
    assert counts.deleted >= 4
    assert "blint" in caplog.text


def test_words_are_refused_as_a_hypothesis_of_phones(model):
    with pytest.raises(hsmmasr.HsmmasrError, match="not the model's phones"):
        hsmmasr.score({"a": "press star"}, {"a": "press star"}, phones=True, model=model)


@pytest.fixture(scope="module")
def recognized_phones(model_path, prompts, tmp_path_factory):
    """Return the file in which `recognize` has written the prompts' phones, in IPA."""
    path = tmp_path_factory.mktemp("phones") / "phones.txt"
    run("recognize", prompts, "-m", model_path, "--phones", "--ipa", "-o", path)
    return path


def test_score_and_sweep_agree_on_phone_errors(recognized_phones, model_path, prompts, tmp_path):
    table = tmp_path / "sweep.csv"

    scoring = run("score", prompts, recognized_phones, "--phones", "-m", model_path, "--json")
    run("sweep", prompts, "-m", model_path, "--phones", "-o", table)

    report = json.loads(scoring.out)
    (sweep_row,) = csv.DictReader(table.read_text().splitlines())
    assert 0 < report["error_rate"] < 15
    assert int(sweep_row["errors"]) == report["errors"]


def test_scoring_phones_as_words_points_to_the_option(recognized_phones, prompts):
    assert "add --phones" in run("score", prompts, recognized_phones).err


def test_tuning_phones_leaves_the_weights_for_words(model, model_path, prompts, tmp_path):
    copy_path = shutil.copy(model_path, tmp_path)

    result = run("tune", prompts, "-m", copy_path, "--phones", "--lm-weight", 6.5)

    assert result.status == 0
    assert "phone_search.lm_weight=6.5" in result.out

    tuned = hsmmasr.load_model(copy_path)
    assert tuned.settings == model.settings
    assert tuned.calibration == model.calibration
    assert tuned.phone_search["lm_weight"] == 6.5
    assert tuned.training["tuned_phone_error_rate"] < 15


def test_tuning_refuses_transcripts_that_the_graph_cannot_give(model, prompts):
    graph = hsmmasr.build_graph(model, words=["zebra", "yak"])

    with pytest.raises(hsmmasr.HsmmasrError, match="none of the transcripts' words"):
        hsmmasr.tune(model, prompts, graph)


@pytest.fixture(scope="module")
def prompt_phones(model, phone_graph):
    return hsmmasr.Recognizer(model, phone_graph).recognize(FIXTURES / "prompt.flac").phones


def write_prompt_phones(model_path, output):
    """Have `recognize` write the phones of prompt.flac, in the format of the output's suffix."""
    audio = FIXTURES / "prompt.flac"
    result = run("recognize", audio, "-m", model_path, "--phones", "--ipa", "-o", output)
    assert result.status == 0, result.err


def test_phones_go_to_praat_with_their_times(model_path, prompt_phones, tmp_path):
    path = tmp_path / "phones.TextGrid"

    write_prompt_phones(model_path, path)

    intervals = textgrid.openTextgrid(path, includeEmptyIntervals=False).getTier("phones").entries
    for interval, phone in zip(intervals, prompt_phones, strict=True):
        assert interval.label == ARPABET_TO_IPA[phone.text]
        assert interval.start == pytest.approx(phone.start, abs=1e-3)


def test_phones_go_to_elan_with_their_times(model_path, prompt_phones, tmp_path):
    path = tmp_path / "phones.eaf"

    write_prompt_phones(model_path, path)

    annotations = pympi.Eaf(str(path)).get_annotation_data_for_tier("phones")
    for (_, end_ms, label), phone in zip(annotations, prompt_phones, strict=True):
        assert label == ARPABET_TO_IPA[phone.text]
        assert end_ms / 1000 == pytest.approx(phone.end, abs=1e-3)
