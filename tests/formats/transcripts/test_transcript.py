"""Reading timed transcripts of every format as a corpus with one utterance for each turn."""

import pytest

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.corpora.corpus import as_corpus, read_corpus_or_recording
from tests.formats.transcripts.samples import (
    CONVERSATIONS,
    TURNS,
    WITH_SPEAKERS,
    WITHOUT_SPEAKERS,
    elan,
    rows_of,
    textgrid,
)
from tests.support.input_files import write_files

ENCODERS = {
    "utf-8": lambda text: text.encode("utf-8"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
}


def save_and_read(folder, name, content):
    """Save a transcript of the recording `talk.wav`, and return the corpus that the two give."""
    recording = write_files(folder, {"talk.wav": ""})
    transcript = write_files(folder, {name: content})
    return read_corpus_or_recording(recording, transcript)


def turns_of(corpus):
    """Return the utterances in the form of `TURNS`: (speaker, start, end, text)."""
    return [
        (utterance.speaker, utterance.start, utterance.end, " ".join(utterance.words))
        for utterance in corpus
    ]


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("name", CONVERSATIONS)
def test_every_format_gives_the_same_turns(name, encoder, tmp_path):
    encode = ENCODERS[encoder]
    expected_turns = TURNS
    if name in WITHOUT_SPEAKERS:
        expected_turns = [(None, start, end, text) for _, start, end, text in TURNS]

    corpus = save_and_read(tmp_path, name, encode(CONVERSATIONS[name]))

    assert turns_of(corpus) == expected_turns
    assert [utterance.id for utterance in corpus] == ["talk-0001", "talk-0002", "talk-0003"]
    assert {utterance.recording for utterance in corpus} == {"talk"}


@pytest.mark.parametrize("name", ["talk.TextGrid", "talk.eaf", "talk.vtt", "talk.cha"])
def test_the_content_tells_the_format(name, tmp_path):
    corpus = save_and_read(tmp_path, "renamed.txt", WITH_SPEAKERS[name])

    assert turns_of(corpus) == TURNS


@pytest.mark.parametrize(
    "text", ["from, to\n1, 2 and 3", "1851 1852 were hard years", "Ann:\thello 1 2\nBob:\tyes"]
)
def test_plain_text_is_not_taken_for_a_table(text, tmp_path):
    corpus = save_and_read(tmp_path, "talk.txt", text)

    whole_text = " ".join(text.split())
    assert turns_of(corpus) == [(None, 0, None, whole_text)]


def test_a_long_tier_of_words_is_cut_at_pauses_with_a_margin(tmp_path):
    grid = textgrid({"words": [("a", 1, 1.5), ("b", 1.5, 2), ("sil", 2, 50), ("c", 50, 51)]})

    corpus = save_and_read(tmp_path, "talk.TextGrid", grid)

    assert turns_of(corpus) == [(None, 0.85, 2.15, "a b"), (None, 49.85, 51.15, "c")]


def test_chat_lines_without_times_lie_between_their_neighbours(tmp_path):
    chat = (
        "@Begin\n"
        "*A:\tone . \x151000_2000\x15\n"
        "*B:\ttwo .\n"
        "*A:\tthree .\n"
        "*B:\tfour . \x155000_6000\x15\n"
        "*A:\tfive .\n"
    )

    corpus = save_and_read(tmp_path, "talk.cha", chat)

    assert turns_of(corpus) == [
        ("A", 1, 2, "one"),
        ("B", 2, 5, "two three"),
        ("B", 5, 6, "four"),
        ("A", 6, None, "five"),
    ]
    # The two lines that share an utterance remember who spoke each.
    assert corpus[1].origin.turn.voices == (("B", "two"), ("A", "three"))


@pytest.mark.parametrize("name", ["story.eaf", "."], ids=["file", "folder"])
def test_elan_finds_its_recording_by_the_link_and_applies_the_offset(name, tmp_path):
    link = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/field/day%201.wav" TIME_ORIGIN="2000"/>'
    story = elan([('TIER_ID="Bob"', rows_of("Bob"))], header=link)
    write_files(tmp_path, {"day 1.wav": "", "story.eaf": story})

    corpus = hsmmasr.read_corpus(tmp_path / name)

    assert turns_of(corpus) == [("Bob", 4, 5.5, "no thanks")]


@pytest.mark.parametrize("name", ["all.stm", "."], ids=["file", "folder"])
def test_stm_names_recordings_and_channels(name, tmp_path):
    stm = "a A x 0 1 one\na B y 0 1 two\nb 1 z 0 1 three\n"
    write_files(tmp_path, {"a.sph": "", "b.wav": "", "all.stm": stm})

    corpus = hsmmasr.read_corpus(tmp_path / name)

    assert [utterance.path.name for utterance in corpus] == ["a.sph", "a.sph", "b.wav"]
    assert [utterance.channel for utterance in corpus] == [0, 1, None]


@pytest.fixture
def two_conversations(tmp_path):
    """A folder with two recordings, in each of which the speakers are called Ann and Bob."""
    transcript = WITH_SPEAKERS["talk.eaf"]
    write_files(tmp_path, {"a.wav": "", "a.eaf": transcript, "b.wav": "", "b.eaf": transcript})
    return tmp_path


def test_read_corpus_keeps_the_speakers_names(two_conversations):
    speakers = {utterance.speaker for utterance in hsmmasr.read_corpus(two_conversations)}

    assert speakers == {"Ann", "Bob"}


def test_as_corpus_takes_a_name_for_another_voice_in_each_recording(two_conversations):
    speakers = {utterance.speaker for utterance in as_corpus(two_conversations)}

    assert len(speakers) == 4


# Each case is a file's name, its content, and a pattern for the error.
UNREADABLE_FILES = {
    "RTF": ("a.txt", "{\\rtf1 hello}", "a.txt: is an RTF document"),
    "Word": ("a.docx", b"PK\3\4\0\0", "a.docx: is a Word"),
    "XML entities": (
        "a.eaf",
        '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT>&b;</ANNOTATION_DOCUMENT>',
        "entities",
    ),
    "cut-off XML": (
        "a.eaf",
        WITH_SPEAKERS["talk.eaf"][:-40],
        r"a.eaf, line \d+: is not well-formed XML",
    ),
    "deeply nested XML": (
        "a.eaf",
        "<ANNOTATION_DOCUMENT>" + "<a>" * 200 + "</a>" * 200 + "</ANNOTATION_DOCUMENT>",
        "100 deep",
    ),
    "cue that runs backwards": (
        "a.srt",
        "1\n00:00:02,000 --> 00:00:01,000\nhi\n",
        "a.srt, line 2: 2 to 1 is not a span",
    ),
    "cue without an arrow": (
        "a.srt",
        "1\n00:00:01,000 --> 00:00:02,000\nhi\n\n2\n00:00:03,000 00:00:04,000\nho",
        "line 6: expected",
    ),
    "word as a time in STM": ("a.stm", "a 1 ann zero 1 hi\n", "a.stm, line 1: expected"),
    "too many speakers": (
        "a.stm",
        "".join(f"a 1 s{speaker} 0 1 hi\n" for speaker in range(1001)),
        "limit of 1,000 tiers",
    ),
    "word as a time in a table": (
        "a.txt",
        "0.5\t1.5\tone\n2.5\t3.5\ttwo\nsoon\t5.5\tthree\n",
        "a.txt, line 3: 'soon'",
    ),
    "only an empty tier": ("a.TextGrid", textgrid({"A": []}), "holds no words"),
    "only a translation": (
        "a.TextGrid",
        textgrid({"translation": rows_of("Ann")}),
        "--tier: 'translation'",
    ),
}


@pytest.mark.parametrize("case", UNREADABLE_FILES)
def test_an_unreadable_transcript_is_refused_with_the_reason(case, tmp_path):
    name, content, message = UNREADABLE_FILES[case]

    with pytest.raises(HsmmasrError, match=message):
        save_and_read(tmp_path, name, content)
