"""Aligning through the nearest phones, training from that, and the table of phones.

English in IPA stands in for another language, so that the plain alignment can be the reference.
"""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hsmmasr
from hsmmasr.formats.language.arpabet import phone_in_ipa
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.formats.transcripts.textgrid import read_textgrid
from tests.support.command_line import run, run_successfully
from tests.support.fixture_files import FIXTURES, PROMPT, PROMPT_TEXT
from tests.support.sample_corpus import SAMPLE

IPA = "press pʰ r ɛ sː\nstar s͡t ɑ˞\nto t ə\ncancel kʰ ã ⁿs l̩\n"
XSAMPA = "press\tp_hrEs:\nstar\tstA`\nto\tt@\ncancel\tk_ha~n_sl=\n"


@pytest.fixture(scope="module")
def english():
    return hsmmasr.load_model("english")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(PROMPT, "take.flac")
    Path("take.txt").write_text(PROMPT_TEXT)
    Path("ipa.txt").write_text(IPA)


def word_times(alignment):
    return [(word.start, word.end) for word in alignment.words]


def test_an_ipa_lexicon_is_refused_with_advice_and_then_aligned():
    refusal = run("align", "take.flac", "--lexicon", "ipa.txt")
    outcome = run_successfully("align", "take.flac", "--lexicon", "ipa.txt", "--nearest-phones")

    assert "--nearest-phones" in refusal.err
    assert "\ns͡t\tS|" in outcome.err
    tiers = read_textgrid(Path("take.TextGrid"))
    phones = [phone.text for phone in tiers["phones"] if phone.text != "sil"]
    assert phones == [phone for line in IPA.splitlines() for phone in line.split()[1:]]
    assert "s͡t[6]" in [state.text for state in tiers["states"]]


@pytest.mark.parametrize(
    ("lexicon", "text", "first_phones"),
    [
        (IPA, PROMPT_TEXT, "pʰ r ɛ sː"),
        (XSAMPA, "Press star, to cancel!", "p_h r E s:"),
        (None, "ˈpʰrɛsː stɑɹ tə ˈkʰænsəl.", "pʰ r ɛ sː"),
        ("c k\ne ɛ\na æ\nss s\no ə\nnc n s\n", "Press star to cancel", "p r ɛ s"),
    ],
    ids=["IPA", "X-SAMPA", "no lexicon", "letters"],
)
def test_each_kind_of_input_finds_the_words(english, lexicon, text, first_phones):
    if lexicon:
        Path("lexicon.txt").write_text(lexicon)
    aligner = hsmmasr.Aligner(english, lexicon=lexicon and "lexicon.txt", nearest_phones=True)

    alignment = aligner.align(PROMPT, text)

    plain = hsmmasr.Aligner(english).align(PROMPT, PROMPT_TEXT)
    assert [phone.text for phone in alignment.phones[:4]] == first_phones.split()
    np.testing.assert_allclose(word_times(alignment), word_times(plain), atol=0.07)


@pytest.mark.parametrize("name", ["version1.model", "version2-encoder.model"])
def test_other_models_lend_their_phones_too(name):
    aligner = hsmmasr.Aligner(FIXTURES / name, lexicon="ipa.txt", nearest_phones=True)

    alignment = aligner.align(PROMPT, PROMPT_TEXT)

    plain = hsmmasr.Aligner(FIXTURES / name).align(PROMPT, PROMPT_TEXT)
    np.testing.assert_allclose(word_times(alignment), word_times(plain), atol=0.15)


def test_a_phone_map_corrects_the_mapping_or_is_refused(english, caplog):
    Path("map.csv").write_text('r;R\n"ɑ˞";"AA|AO ɹ"\nɮ;L\n')
    Path("wrong.txt").write_text("r RR\n")
    caplog.set_level("INFO", "hsmmasr")

    hsmmasr.Aligner(english, lexicon="ipa.txt", phone_map="map.csv").align(PROMPT, PROMPT_TEXT)

    assert "\nr\tR\n" in caplog.text
    assert "\nɑ˞\tAA|AO R\n" in caplog.text
    assert "not used: ɮ" in caplog.text
    with pytest.raises(hsmmasr.HsmmasrError, match=r"wrong\.txt.*'RR'"):
        hsmmasr.Aligner(english, lexicon="ipa.txt", phone_map="wrong.txt")


def test_a_small_corpus_in_ipa_trains_a_better_aligner_than_from_a_flat_start(english, tiny_corpus):
    lines = []
    for word, listed in read_lexicon(SAMPLE / "lexicon.txt").items():
        lines.append(f"{word} {' '.join(map(phone_in_ipa, next(iter(listed))))}\n")
    Path("lexicon.txt").write_text("".join(lines))
    corpus = hsmmasr.read_corpus(tiny_corpus)

    def times_by(aligner):
        return np.vstack([word_times(alignment) for alignment in aligner.align_all(corpus)])

    def error_with(**settings):
        settings = {"training": {"tune": False, "check_transcripts": False, **settings}}
        model = hsmmasr.train(corpus, lexicon="lexicon.txt", settings=settings)
        return np.abs(times_by(hsmmasr.Aligner(model)) - reference).mean()

    reference = times_by(hsmmasr.Aligner(english))
    assert error_with() < 0.7 * error_with(small_minutes=0)


def test_the_table_has_a_row_for_each_phone_with_its_measurements(english):
    utterance = hsmmasr.Utterance("take", "take.flac", PROMPT_TEXT, speaker="=Ann", start=0.01)
    alignment = hsmmasr.Aligner(english).align(utterance)
    # The vowel of `star` is made three times as long as the model found it.
    phones = list(alignment.phones)
    means, variances = np.array(alignment.duration_moments).T
    means[6] /= 3
    variances[6] /= 9
    drawled = replace(alignment, duration_moments=tuple(zip(means, variances, strict=True)))

    hsmmasr.save_results(drawled, "table.csv", recordings=utterance)

    with open("table.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["phone"] for row in rows] == [phone.text for phone in phones]
    fricative, _, vowel = rows[4:7]
    columns = [
        "speaker",
        "word",
        "word_number",
        "phone_number",
        "phones_in_word",
        "previous",
        "next",
    ]
    assert [vowel[column] for column in columns] == ["'=Ann", "star", "2", "3", "4", "T", "R"]
    assert (rows[0]["previous"], rows[-1]["next"]) == ("sil", "sil")
    assert float(vowel["start"]) == pytest.approx(0.01 + phones[6].start)
    assert 140 < float(vowel["pitch"]) < 350
    assert fricative["pitch"] == ""
    assert float(vowel["level"]) > float(fricative["level"]) + 6
    assert float(vowel["duration_z"]) > 2 > np.median([abs(float(r["duration_z"])) for r in rows])
    assert float(vowel["expected_duration"]) < float(vowel["duration"]) / 2


def test_the_command_writes_one_table_for_a_corpus(model_path, prompts):
    run_successfully("align", prompts, "-m", model_path, "--format", "csv", "-o", "out")

    assert sorted(path.name for path in Path("out").iterdir()) == ["confidence.csv", "phones.csv"]
    with open("out/phones.csv", encoding="utf-8") as file:
        files = {row["file"] for row in csv.DictReader(file)}
    assert len(files) == len(hsmmasr.read_corpus(prompts))
