"""Text that passes through an alignment comes back code point for code point."""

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
from tests.formats.test_text_inputs import write
from tests.formats.transcripts.samples import elan, textgrid

# A mark of direction, a combining accent, a soft hyphen, a zero-width space and decomposed Hangul.
WRITTEN = "\u200fcafe\u0301 ta\u00adble ខ្ញុំ\u200bទៅ \u1112\u1161\u11ab\u200e"
TRANSCRIPTS = {
    "talk.TextGrid": textgrid({"Ann": [(WRITTEN, 1, 3)]}),
    "talk.eaf": elan([('TIER_ID="Ann"', [(WRITTEN, 1, 3)])]),
    "talk.srt": f"\u200f1\n\u200f00:00:01,000 --> 00:00:03,000\n{WRITTEN}\n",
    "talk.vtt": f"WEBVTT\n\n00:01.000 --> 00:03.000\n{WRITTEN}\n",
    "talk.csv": f"start,end,text\n\u200e1.0,3.0,{WRITTEN}\n",
    "talk.stm": f"talk 1 Ann 1 3 {WRITTEN}\n",
    "talk.cha": f"@Begin\n*Ann:\t{WRITTEN} . \x151000_3000\x15\n",
}


def aligned(path):
    """Return the document of a transcript with one passage, as if each word took half a second."""
    transcript = open_transcript(path)
    speech = transcript.speech()
    spoken = read_transcript(path)
    words = tuple(
        Segment(word, 1 + number / 2, 1.5 + number / 2) for number, word in enumerate(spoken)
    )
    timed = not isinstance(speech, str)
    written = speech[0][1].text if timed else " ".join(spoken)
    passage = Passage(Alignment("talk", words, (), (), (), (), 4.0), 1.0, 3.0, written, cue=0)
    return Document("talk", path.with_suffix(".wav"), 4.0, (passage,), transcript, timed=timed)


@pytest.mark.parametrize("form", ["textgrid", "eaf", "srt", "vtt"])
@pytest.mark.parametrize("name", TRANSCRIPTS)
def test_a_turn_comes_back_as_it_was_written(name, form, tmp_path):
    document = aligned(write(tmp_path, {name: TRANSCRIPTS[name]}))
    assert WRITTEN in format_document(document, form, tmp_path)[""]


def test_subtitles_from_plain_text_keep_its_code_points(tmp_path):
    document = aligned(write(tmp_path, {"talk.txt": WRITTEN}))
    assert WRITTEN in format_document(document, "srt", tmp_path)[""]


@pytest.mark.parametrize("name", TRANSCRIPTS)
def test_the_words_to_look_up_are_cleaned(name, tmp_path):
    words = read_transcript(write(tmp_path, {name: TRANSCRIPTS[name]}))
    assert words == ("café", "table", "ខ្ញុំ\u200bទៅ", "한")


def test_a_tier_is_chosen_by_its_name_in_any_normal_form(tmp_path):
    tiers = {"Rene\u0301e": [("one two", 1, 3)], "Bob": [("three four", 5, 7)]}
    write(tmp_path, {"talk.wav": "", "talk.TextGrid": textgrid(tiers)})
    assert [utterance.speaker for utterance in read_corpus(tmp_path, tiers="Renée")] == ["Renée"]


def test_cleaned_words_lead_back_to_their_spellings():
    written = f"{WRITTEN} café \x1b[0m cafe\u0301"
    restored = Spellings(written).restored(clean_text(written).split())
    assert restored == [*WRITTEN.split(), "café", "cafe\u0301"]


def media_link(audio):
    return fromstring(format_elan([], audio, audio.parent)).find("HEADER/MEDIA_DESCRIPTOR")


@pytest.mark.parametrize("attribute", ["MEDIA_URL", "RELATIVE_MEDIA_URL"])
@pytest.mark.parametrize(
    "name", ["Take #1 [a] 50%.wav", "Mix #2 [b] 10%.wav", "a%20b.wav", "#1 #2.wav"]
)
def test_a_name_that_is_no_valid_url_is_escaped(name, attribute, tmp_path):
    url = media_link(tmp_path / name).get(attribute)
    assert unquote(urlsplit(url).path).endswith(f"/{name}")


def test_an_ordinary_name_is_linked_as_elan_writes_it(tmp_path):
    assert media_link(tmp_path / "día 1.wav").get("RELATIVE_MEDIA_URL") == "./día 1.wav"


def test_an_escaped_link_finds_its_recording(tmp_path):
    audio = write(tmp_path, {"Mix #2 [b] 10%.wav": ""})
    assert (
        linked_recording(write(tmp_path, {"other.eaf": format_elan([], audio, tmp_path)})) == audio
    )
