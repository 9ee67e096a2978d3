"""Choosing the tiers that hold speech, among translations, phones, notes and codes."""

import logging

import pytest

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.corpora.corpus import read_corpus_or_recording
from hsmmasr.formats.corpora.recording import read_transcript
from tests.formats.transcripts.samples import WITH_SPEAKERS, rows_of, textgrid
from tests.support.input_files import write_files

# A sentence from 1 s to 4 s, as a tier of words and as a tier with one utterance.
SENTENCE = ("a", "black", "cat", "sat", "down", "here")
WORD_ROWS = [(word, 1 + index / 2, 1.5 + index / 2) for index, word in enumerate(SENTENCE)]
UTTERANCE_ROWS = [(" ".join(SENTENCE), 1, 4)]


def words_of(tiers, folder):
    """Return the words that are read from a TextGrid with these tiers."""
    return read_transcript(write_files(folder, {"talk.TextGrid": textgrid(tiers)}))


def speakers_of(tiers, folder):
    """Return the speakers that are found in a TextGrid with these tiers."""
    recording = write_files(folder, {"talk.wav": ""})
    transcript = write_files(folder, {"talk.TextGrid": textgrid(tiers)})
    return {utterance.speaker for utterance in read_corpus_or_recording(recording, transcript)}


@pytest.fixture
def conversation_folder(tmp_path):
    write_files(tmp_path, {"talk.wav": "", "talk.TextGrid": WITH_SPEAKERS["talk.TextGrid"]})
    return tmp_path


def test_the_choice_of_tiers_is_announced_with_its_reasons(conversation_folder, caplog):
    caplog.set_level(logging.INFO)

    hsmmasr.read_corpus(conversation_folder)

    choice = (
        "tiers Ann, Bob; not unused (empty), French (annotates Ann), Bob - words (words), notes"
    )
    assert choice in caplog.text


def test_tiers_can_be_chosen_by_name_or_pattern(conversation_folder):
    corpus = hsmmasr.read_corpus(conversation_folder, tiers=["fr*", "Bob"])

    assert [utterance.words[0] for utterance in corpus] == ["du", "no", "très"]


@pytest.mark.parametrize(("tiers", "missing"), [("Anne", "Anne"), (["Ann", "Rob"], "Rob")])
def test_a_tier_that_no_transcript_has_is_refused(tiers, missing, conversation_folder):
    with pytest.raises(HsmmasrError, match=f"no transcript has the tier '{missing}'"):
        hsmmasr.read_corpus(conversation_folder, tiers=tiers)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        pytest.param("MB", [("mhm", 1, 1.4), ("yes", 61.5, 61.9)], id="backchannels"),
        pytest.param("Mark", [("I think so", 5, 7)], id="a turn of its own"),
    ],
)
def test_a_second_tier_of_speech_is_a_speaker(name, rows, tmp_path):
    tiers = {"Ann": rows_of("Ann"), name: rows}

    assert speakers_of(tiers, tmp_path) == {"Ann", name}


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("second", [("café", 0.6, 1), ("au", 1, 1.2), ("lait", 1.3, 2), ("very", 61, 62)]),
        ("second", [("k", 0.6, 0.68), ("a", 0.68, 0.8), ("f", 0.8, 0.9)]),
        ("second", [("white coffee", 0.45, 2.3), ("all right", 61.1, 62.5)]),
        ("FreeTranslation", [("white coffee", 0.4, 2.4)]),
    ],
    ids=["words", "phones", "translation by its times", "translation by its name"],
)
def test_a_second_tier_that_annotates_the_first_is_no_speaker(name, rows, tmp_path):
    tiers = {"Ann": rows_of("Ann"), name: rows}

    assert speakers_of(tiers, tmp_path) == {"Ann"}


def test_one_tier_may_translate_every_speaker(tmp_path):
    tiers = {
        "Ann": rows_of("Ann"),
        "Bob": [("no thanks", 9, 11)],
        "Tok Pisin": [("kopi na susu", 0.5, 2.25), ("no gat", 9, 11), ("em i orait", 61, 62.5)],
    }

    assert speakers_of(tiers, tmp_path) == {"Ann", "Bob"}


@pytest.mark.parametrize("name", ["words", "Ann"])
@pytest.mark.parametrize(
    "codes",
    [
        pytest.param([("æ", 1.6, 1.7), ("aː", 2.1, 2.3)], id="IPA vowels"),
        pytest.param([("AE1", 1.6, 1.7), ("AW1", 3.1, 3.3)], id="ARPAbet vowels"),
        pytest.param([("creaky voice", 1.6, 2.4)], id="remark"),
        pytest.param([("cat", 2, 2.5)], id="target word"),
        pytest.param([("NP", start, end) for _, start, end in WORD_ROWS], id="tags"),
    ],
)
def test_a_tier_of_codes_beside_words_is_skipped(name, codes, tmp_path):
    tiers = {"extra": codes, name: WORD_ROWS}

    assert words_of(tiers, tmp_path) == SENTENCE


def test_a_tier_of_codes_beside_utterances_is_skipped(tmp_path):
    tiers = {"Ann": UTTERANCE_ROWS, "extra": [("æ", 1.6, 1.7), ("H*", 2.1, 2.3)]}

    assert words_of(tiers, tmp_path) == SENTENCE


@pytest.mark.parametrize("reply", ["mhm", "OK", "嗯"])
def test_a_listeners_short_reply_is_not_taken_for_a_code(reply, tmp_path):
    tiers = {"Ann": UTTERANCE_ROWS, "Ann - words": WORD_ROWS, "Bob": [(reply, 2.1, 2.4)]}

    assert words_of(tiers, tmp_path) == (*SENTENCE, reply)


def test_letters_that_are_read_aloud_are_not_taken_for_codes(tmp_path):
    tiers = {"Ann": [("B", 1, 1.5), ("C", 3, 3.5)]}

    assert words_of(tiers, tmp_path) == ("B", "C")
