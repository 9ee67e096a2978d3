"""Timed transcripts, and the choice of their tiers."""

import logging

import pytest

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.formats.corpora.corpus import as_corpus, read_corpus_or_recording
from tests.formats.test_text_inputs import write
from tests.formats.transcripts.samples import NAMED, TURNS, UNNAMED, elan, rows_of, textgrid

SAVED = {
    "clean": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
}


def turns(corpus):
    return [(each.speaker, each.start, each.end, " ".join(each.words)) for each in corpus]


def read(tmp_path, name, content):
    return read_corpus_or_recording(
        write(tmp_path, {"talk.wav": ""}), write(tmp_path, {name: content})
    )


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", NAMED | UNNAMED)
def test_every_format_gives_the_same_turns(name, saved, tmp_path):
    corpus = read(tmp_path, name, SAVED[saved]((NAMED | UNNAMED)[name]))
    assert turns(corpus) == [
        (speaker if name in NAMED else None, *rest) for speaker, *rest in TURNS
    ]
    assert [(each.id, each.recording) for each in corpus] == [
        (f"talk-000{k}", "talk") for k in (1, 2, 3)
    ]


@pytest.mark.parametrize("name", ["talk.TextGrid", "talk.eaf", "talk.vtt", "talk.cha"])
def test_the_content_tells_the_format(name, tmp_path):
    assert turns(read(tmp_path, "renamed.txt", NAMED[name])) == TURNS


@pytest.mark.parametrize(
    "text", ["from, to\n1, 2 and 3", "1851 1852 were hard years", "Ann:\thello 1 2\nBob:\tyes"]
)
def test_plain_text_is_not_taken_for_a_table(text, tmp_path):
    assert turns(read(tmp_path, "talk.txt", text)) == [(None, 0, None, " ".join(text.split()))]


def test_the_choice_is_announced_and_can_be_overridden(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    write(tmp_path, {"talk.wav": "", "talk.TextGrid": NAMED["talk.TextGrid"]})
    hsmmasr.read_corpus(tmp_path)
    assert (
        "tiers Ann, Bob; not unused (empty), French (annotates Ann), Bob - words (words), notes"
        in caplog.text
    )
    assert [each.words[0] for each in hsmmasr.read_corpus(tmp_path, tiers=["fr*", "Bob"])] == [
        "du",
        "no",
        "très",
    ]
    for tiers in ("Anne", ["Ann", "Rob"]):
        with pytest.raises(HsmmasrError, match=r"no transcript has the tier '(Anne|Rob)'"):
            hsmmasr.read_corpus(tmp_path, tiers=tiers)


@pytest.mark.parametrize(
    ("name", "rows", "is_speech"),
    [
        ("MB", [("mhm", 1, 1.4), ("yes", 61.5, 61.9)], True),
        ("Mark", [("I think so", 5, 7)], True),
        ("second", [("café", 0.6, 1), ("au", 1, 1.2), ("lait", 1.3, 2), ("very", 61, 62)], False),
        ("second", [("k", 0.6, 0.68), ("a", 0.68, 0.8), ("f", 0.8, 0.9)], False),
        ("second", [("white coffee", 0.45, 2.3), ("all right", 61.1, 62.5)], False),
        ("FreeTranslation", [("white coffee", 0.4, 2.4)], False),
    ],
)
def test_a_second_tier_is_judged_by_evidence(name, rows, is_speech, tmp_path):
    corpus = read(tmp_path, "talk.TextGrid", textgrid({"Ann": rows_of("Ann"), name: rows}))
    assert {each.speaker for each in corpus} == ({"Ann", name} if is_speech else {"Ann"})


def test_one_tier_may_translate_every_speaker(tmp_path):
    tiers = {"Ann": rows_of("Ann"), "Bob": [("no thanks", 9, 11)]}
    tiers["Tok Pisin"] = [("kopi na susu", 0.5, 2.25), ("no gat", 9, 11), ("em i orait", 61, 62.5)]
    assert {each.speaker for each in read(tmp_path, "talk.TextGrid", textgrid(tiers))} == {
        "Ann",
        "Bob",
    }


def test_long_tiers_of_words_are_cut_at_pauses(tmp_path):
    grid = textgrid({"words": [("a", 1, 1.5), ("b", 1.5, 2), ("sil", 2, 50), ("c", 50, 51)]})
    assert turns(read(tmp_path, "talk.TextGrid", grid)) == [
        (None, 0.85, 2.15, "a b"),
        (None, 49.85, 51.15, "c"),
    ]


def test_chat_lines_without_times_lie_between_their_neighbours(tmp_path):
    text = "@Begin\n*A:\tone . \x151000_2000\x15\n*B:\ttwo .\n*A:\tthree .\n*B:\tfour . \x155000_6000\x15\n*A:\tfive .\n"
    corpus = read(tmp_path, "talk.cha", text)
    assert turns(corpus) == [
        ("A", 1, 2, "one"),
        ("B", 2, 5, "two three"),
        ("B", 5, 6, "four"),
        ("A", 6, None, "five"),
    ]
    assert corpus[1].origin.turn.voices == (("B", "two"), ("A", "three"))


def test_elan_finds_its_recording_by_the_link_and_applies_the_offset(tmp_path):
    link = '<MEDIA_DESCRIPTOR MEDIA_URL="file:///C:/field/day%201.wav" TIME_ORIGIN="2000"/>'
    path = write(
        tmp_path, {"day 1.wav": "", "story.eaf": elan([('TIER_ID="Bob"', rows_of("Bob"))], link)}
    )
    assert (
        turns(hsmmasr.read_corpus(tmp_path))
        == turns(hsmmasr.read_corpus(path))
        == [("Bob", 4, 5.5, "no thanks")]
    )


def test_stm_names_recordings_and_channels(tmp_path):
    path = write(
        tmp_path,
        {"a.sph": "", "b.wav": "", "all.stm": "a A x 0 1 one\na B y 0 1 two\nb 1 z 0 1 three\n"},
    )
    for corpus in map(hsmmasr.read_corpus, (path, tmp_path)):
        assert [(each.path.name, each.channel) for each in corpus] == [
            ("a.sph", 0),
            ("a.sph", 1),
            ("b.wav", None),
        ]


def test_a_speaker_is_another_voice_in_each_recording(tmp_path):
    write(
        tmp_path,
        {f"{name}.{suffix}": NAMED["talk.eaf"] for name in "ab" for suffix in ("wav", "eaf")},
    )
    assert [
        len({each.speaker for each in read(tmp_path)}) for read in (hsmmasr.read_corpus, as_corpus)
    ] == [2, 4]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "{\\rtf1 hello}", "a.txt: is an RTF document"),
        ("a.docx", b"PK\3\4\0\0", "a.docx: is a Word"),
        (
            "a.eaf",
            '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT>&b;</ANNOTATION_DOCUMENT>',
            "entities",
        ),
        ("a.eaf", NAMED["talk.eaf"][:-40], r"a.eaf, line \d+: is not well-formed XML"),
        (
            "a.eaf",
            "<ANNOTATION_DOCUMENT>" + "<a>" * 200 + "</a>" * 200 + "</ANNOTATION_DOCUMENT>",
            "100 deep",
        ),
        ("a.srt", "1\n00:00:02,000 --> 00:00:01,000\nhi\n", "a.srt, line 2: 2 to 1 is not a span"),
        (
            "a.srt",
            "1\n00:00:01,000 --> 00:00:02,000\nhi\n\n2\n00:00:03,000 00:00:04,000\nho",
            "line 6: expected",
        ),
        ("a.stm", "a 1 ann zero 1 hi\n", "a.stm, line 1: expected"),
        ("a.stm", "".join(f"a 1 s{k} 0 1 hi\n" for k in range(1001)), "limit of 1,000 tiers"),
        ("a.txt", "0.5\t1.5\tone\n2.5\t3.5\ttwo\nsoon\t5.5\tthree\n", "a.txt, line 3: 'soon'"),
        ("a.TextGrid", textgrid({"A": []}), "holds no words"),
        ("a.TextGrid", textgrid({"translation": rows_of("Ann")}), "--tier: 'translation'"),
    ],
    ids=lambda value: value if len(value) < 12 else "",
)
def test_what_cannot_be_read_is_named(name, content, message, tmp_path):
    with pytest.raises(HsmmasrError, match=message):
        read(tmp_path, name, content)
