"""Text and file names that pass through an alignment come back code point for code point."""

from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import fromstring

import pytest

from hsmmasr import Alignment, Segment, read_corpus
from hsmmasr.formats.corpora.recording import linked_recording, read_transcript
from hsmmasr.formats.results.document import Document, Passage
from hsmmasr.formats.results.writers import format_document
from hsmmasr.formats.spellings import Spellings
from hsmmasr.formats.transcripts.elan_writer import format_elan
from hsmmasr.formats.transcripts.transcript import open_transcript
from hsmmasr.types.words import clean_text
from tests.formats.transcripts.samples import elan, textgrid
from tests.support.input_files import write_files

# This has marks of direction at both ends, a combining accent, a soft hyphen, a zero-width space
# between two Khmer words, and decomposed Hangul.
WRITTEN = "\u200fcafe\u0301 ta\u00adble ខ្ញុំ\u200bទៅ \u1112\u1161\u11ab\u200e"

# Each file has that text from 1 s to 3 s. Some have marks of direction before their numbers too.
TRANSCRIPTS = {
    "talk.TextGrid": textgrid({"Ann": [(WRITTEN, 1, 3)]}),
    "talk.eaf": elan([('TIER_ID="Ann"', [(WRITTEN, 1, 3)])]),
    "talk.srt": f"\u200f1\n\u200f00:00:01,000 --> 00:00:03,000\n{WRITTEN}\n",
    "talk.vtt": f"WEBVTT\n\n00:01.000 --> 00:03.000\n{WRITTEN}\n",
    "talk.csv": f"start,end,text\n\u200e1.0,3.0,{WRITTEN}\n",
    "talk.stm": f"talk 1 Ann 1 3 {WRITTEN}\n",
    "talk.cha": f"@Begin\n*Ann:\t{WRITTEN} . \x151000_3000\x15\n",
}


def aligned_document(path):
    """Return the document of a transcript with one passage, as if each word took half a second."""
    transcript = open_transcript(path)
    words = read_transcript(path)

    speech = transcript.speech()
    is_timed = not isinstance(speech, str)
    if is_timed:
        _, turn = speech[0]
        written = turn.text
    else:
        written = " ".join(words)

    segments = tuple(
        Segment(word, 1 + index / 2, 1.5 + index / 2) for index, word in enumerate(words)
    )
    alignment = Alignment(
        id="talk", words=segments, phones=(), states=(), pauses=(), unexpected=(), seconds=4.0
    )
    passage = Passage(alignment=alignment, start=1.0, end=3.0, written=written, cue=0)
    return Document(
        id="talk",
        audio=path.with_suffix(".wav"),
        seconds=4.0,
        passages=(passage,),
        transcript=transcript,
        timed=is_timed,
    )


@pytest.mark.parametrize("form", ["textgrid", "eaf", "srt", "vtt"])
@pytest.mark.parametrize("name", TRANSCRIPTS)
def test_a_turn_comes_back_as_it_was_written(name, form, tmp_path):
    document = aligned_document(write_files(tmp_path, {name: TRANSCRIPTS[name]}))

    output = format_document(document, form, tmp_path)[""]

    assert WRITTEN in output


def test_subtitles_from_plain_text_keep_its_code_points(tmp_path):
    document = aligned_document(write_files(tmp_path, {"talk.txt": WRITTEN}))

    subtitles = format_document(document, "srt", tmp_path)[""]

    assert WRITTEN in subtitles


@pytest.mark.parametrize("name", TRANSCRIPTS)
def test_the_words_to_look_up_are_cleaned(name, tmp_path):
    path = write_files(tmp_path, {name: TRANSCRIPTS[name]})

    assert read_transcript(path) == ("café", "table", "ខ្ញុំ\u200bទៅ", "한")


def test_a_tier_is_chosen_by_its_name_in_any_normal_form(tmp_path):
    tiers = {"Rene\u0301e": [("one two", 1, 3)], "Bob": [("three four", 5, 7)]}
    write_files(tmp_path, {"talk.wav": "", "talk.TextGrid": textgrid(tiers)})

    corpus = read_corpus(tmp_path, tiers="Renée")

    assert [utterance.speaker for utterance in corpus] == ["Renée"]


def test_cleaned_words_lead_back_to_their_spellings():
    # One word comes in two more spellings, around a terminal code that cleaning removes.
    written = f"{WRITTEN} café \x1b[0m cafe\u0301"
    cleaned_words = clean_text(written).split()

    restored_words = Spellings(written).restored(cleaned_words)

    assert restored_words == [*WRITTEN.split(), "café", "cafe\u0301"]


def media_descriptor(recording):
    """Return the XML element by which an ELAN file beside the recording links to it."""
    document = fromstring(format_elan([], recording, recording.parent))
    return document.find("HEADER/MEDIA_DESCRIPTOR")


@pytest.mark.parametrize("attribute", ["MEDIA_URL", "RELATIVE_MEDIA_URL"])
@pytest.mark.parametrize(
    "name", ["Take #1 [a] 50%.wav", "Mix #2 [b] 10%.wav", "a%20b.wav", "#1 #2.wav"]
)
def test_a_name_that_is_no_valid_url_is_escaped(name, attribute, tmp_path):
    url = media_descriptor(tmp_path / name).get(attribute)

    linked_path = unquote(urlsplit(url).path)
    assert linked_path.endswith(f"/{name}")


def test_an_ordinary_name_is_linked_unescaped_as_elan_writes_it(tmp_path):
    url = media_descriptor(tmp_path / "día 1.wav").get("RELATIVE_MEDIA_URL")

    assert url == "./día 1.wav"


def test_an_escaped_link_finds_its_recording(tmp_path):
    recording = write_files(tmp_path, {"Mix #2 [b] 10%.wav": ""})
    transcript = write_files(tmp_path, {"other.eaf": format_elan([], recording, tmp_path)})

    assert linked_recording(transcript) == recording
