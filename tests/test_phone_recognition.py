"""Recognizing, scoring and tuning phones."""

import dataclasses
import json
import shutil
from pathlib import Path

import pympi
import pytest
from praatio import textgrid

import hsmmasr
from hsmmasr.formats.language.arpabet import ARPABET_TO_IPA
from tests.conftest import run

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def phone_graph(model):
    return hsmmasr.build_graph(model, phones=True)


@pytest.fixture(scope="module")
def english():
    return hsmmasr.load_model("english")


def phone_errors(model, graph, corpus, **settings):
    results = hsmmasr.Recognizer(model, graph, **settings).recognize_all(corpus)
    return hsmmasr.score(corpus, results, phones=True, model=model)


def test_phones_have_weights_of_their_own(model, phone_graph, prompts):
    wordy = dataclasses.replace(
        model, settings=model.settings.updated({"search.insertion_penalty": 120})
    )
    counts = phone_errors(wordy, phone_graph, prompts)
    assert counts == phone_errors(model, phone_graph, prompts)
    assert counts.error_rate < 15
    assert phone_errors(model, phone_graph, prompts, insertion_penalty=120).error_rate > 30


def test_the_phone_ngram_comes_from_training_and_is_saved(model):
    facts = hsmmasr.describe(model)
    assert len(facts["phone_ngrams"]) == 3
    assert facts["phone_search"]["lm_weight"] > 0
    assert facts["training"]["tuned_phone_error_rate"] < 20


def test_a_saved_graph_stays_one_of_phones(model, phone_graph, prompts, tmp_path):
    hsmmasr.save_graph(phone_graph, tmp_path / "phones.graph")
    audio = prompts / "vm-newpassword.wav"
    saved = hsmmasr.Recognizer(model, tmp_path / "phones.graph").recognize(audio)
    assert saved == hsmmasr.Recognizer(model, phone_graph).recognize(audio)


def test_a_model_of_an_older_format_gets_an_ngram_and_weights(model, prompts):
    older = dataclasses.replace(model, phone_language=None, phone_search=None)
    older = dataclasses.replace(
        older, settings=older.settings.updated({"search.insertion_penalty": 120})
    )
    assert phone_errors(older, hsmmasr.build_graph(older, phones=True), prompts).error_rate < 15


def test_the_english_model_recognizes_a_strangers_phones(english, prompts):
    assert english.phone_language is not None
    assert phone_errors(english, hsmmasr.build_graph(english, phones=True), prompts).error_rate < 30


@pytest.mark.parametrize(
    ("reference", "hypothesis", "length", "errors"),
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
    english, reference, hypothesis, length, errors
):
    counts = hsmmasr.score({"a": reference}, {"a": hypothesis}, phones=True, model=english)
    assert (counts.reference_length, counts.errors) == (length, errors)


def test_an_unknown_word_of_the_reference_is_guessed_and_named(model, caplog):
    counts = hsmmasr.score({"a": "press blint"}, {"a": "P R EH S"}, phones=True, model=model)
    assert counts.correct == 4
    assert counts.deleted >= 4
    assert "blint" in caplog.text


def test_words_are_refused_as_a_hypothesis_of_phones(model):
    with pytest.raises(hsmmasr.HsmmasrError, match="not the model's phones"):
        hsmmasr.score({"a": "press star"}, {"a": "press star"}, phones=True, model=model)


def test_the_commands_agree_on_phone_errors(model_path, prompts, tmp_path):
    run("recognize", prompts, "-m", model_path, "--phones", "--ipa", "-o", tmp_path / "phones.txt")
    scored = json.loads(
        run("score", prompts, tmp_path / "phones.txt", "--phones", "-m", model_path, "--json").out
    )
    run("sweep", prompts, "-m", model_path, "--phones", "-o", tmp_path / "sweep.csv")
    header, row = (line.split(",") for line in (tmp_path / "sweep.csv").read_text().splitlines())

    assert 0 < scored["error_rate"] < 15
    assert int(row[header.index("errors")]) == scored["errors"]
    assert "add --phones" in run("score", prompts, tmp_path / "phones.txt").err


def test_tuning_phones_leaves_the_weights_for_words(model, model_path, prompts, tmp_path):
    path = shutil.copy(model_path, tmp_path)
    done = run("tune", prompts, "-m", path, "--phones", "--lm-weight", 6.5)
    tuned = hsmmasr.load_model(path)

    assert done.status == 0
    assert "phone_search.lm_weight=6.5" in done.out
    assert tuned.settings == model.settings
    assert tuned.calibration == model.calibration
    assert tuned.phone_search["lm_weight"] == 6.5
    assert tuned.training["tuned_phone_error_rate"] < 15


def test_tuning_refuses_transcripts_that_the_graph_cannot_give(model, prompts):
    with pytest.raises(hsmmasr.HsmmasrError, match="none of the transcripts' words"):
        hsmmasr.tune(model, prompts, hsmmasr.build_graph(model, words=["zebra", "yak"]))


def test_phones_go_to_praat_and_elan_with_their_times(model, model_path, phone_graph, tmp_path):
    audio = FIXTURES / "prompt.flac"
    for name in ("phones.TextGrid", "phones.eaf"):
        assert (
            run(
                "recognize", audio, "-m", model_path, "--phones", "--ipa", "-o", tmp_path / name
            ).status
            == 0
        )
    phones = hsmmasr.Recognizer(model, phone_graph).recognize(audio).phones
    intervals = textgrid.openTextgrid(tmp_path / "phones.TextGrid", False).getTier("phones").entries
    annotations = pympi.Eaf(str(tmp_path / "phones.eaf")).get_annotation_data_for_tier("phones")

    assert [interval.label for interval in intervals] == [
        ARPABET_TO_IPA[phone.text] for phone in phones
    ]
    assert [interval.start for interval in intervals] == pytest.approx(
        [phone.start for phone in phones], abs=1e-3
    )
    assert [(end / 1000, text) for _, end, text in annotations] == [
        (pytest.approx(phone.end, abs=1e-3), ARPABET_TO_IPA[phone.text]) for phone in phones
    ]
