"""One conversation in every timed format."""

from xml.sax.saxutils import escape

from hsmmasr import Segment
from hsmmasr.formats.transcripts.textgrid import format_textgrid

TURNS = [
    ("Ann", 0.5, 2.25, "café au lait"),
    ("Bob", 2.0, 3.5, "no thanks"),
    ("Ann", 61.0, 62.5, "very well"),
]


def textgrid(tiers, seconds=70):
    return format_textgrid(
        {name: [Segment(*each) for each in own] for name, own in tiers.items()}, seconds
    )


def elan(tiers, header=""):
    """Each tier is its attributes, and rows of (text, start, end) or of (text, the id that it refers to)."""
    slots, body = [], ""
    for number, (attributes, rows) in enumerate(tiers):
        body += f"<TIER {attributes}>"
        for index, (text, *place) in enumerate(rows):
            tag, link = "REF_ANNOTATION", f'ANNOTATION_REF="{place[0]}"'
            if len(place) == 2:
                tag, link = (
                    "ALIGNABLE_ANNOTATION",
                    f'TIME_SLOT_REF1="ts{len(slots)}" TIME_SLOT_REF2="ts{len(slots) + 1}"',
                )
                slots += place
            value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
            body += f'<ANNOTATION><{tag} ANNOTATION_ID="a{number}{index}" {link}>{value}</{tag}></ANNOTATION>\n'
        body += "</TIER>\n"
    order = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="ts{k}" TIME_VALUE="{round(1000 * t)}"/>'
        for k, t in enumerate(slots)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT VERSION="2.8" FORMAT="2.8">\n'
        f"<HEADER>{header}</HEADER><TIME_ORDER>{order}</TIME_ORDER>\n{body}</ANNOTATION_DOCUMENT>\n"
    )


def rows_of(speaker):
    return [(text, start, end) for name, start, end, text in TURNS if name == speaker]


NAMED = {
    "talk.TextGrid": textgrid(
        {
            "unused": [],
            "French": [("du café", 0.5, 2.25), ("très bien", 61, 62.5)],
            "Ann": rows_of("Ann"),
            "Bob": rows_of("Bob"),
            "Bob - words": [("no", 2.1, 2.5), ("thanks", 2.5, 3.2)],
            "notes": [("a door slams", 30, 31)],
        }
    ),
    "talk.eaf": elan(
        [
            ('TIER_ID="ref@Ann"', [("talk.001", 0.5, 2.25), ("talk.002", 61, 62.5)]),
            (
                'TIER_ID="tx@Ann" PARENT_REF="ref@Ann"',
                [("café au lait", "a00"), ("very well", "a01")],
            ),
            ('TIER_ID="Tok Pisin" PARENT_REF="tx@Ann"', [("kopi wantaim susu", "a10")]),
            ('TIER_ID="second" PARTICIPANT="Bob"', rows_of("Bob")),
        ]
    ),
    "talk.vtt": (
        "WEBVTT - a title\n\nNOTE made at noon\n\nfirst\n00:00.500 --> 00:02.250 align:start\n<v.loud Ann>café\n"
        "<c.red>au</c> <00:01.500>lait</v>\n\nNOTE a remark\nof two lines\n\nsecond\n00:02.000 --> 00:03.500\n"
        "<v Bob>no&nbsp;thanks\n\n01:01.000 --> 00:01:02.500\n<v Ann>very well\n"
    ),
    "talk.cha": (
        "@UTF8\n@Begin\n@Participants:\tAnn Adult,\n\tBob Adult\n*Ann:\tcafé@s:fra [= coffee] (.)\n\tau+lait . "
        "\x15500_2250\x15\n%mor:\tn|café\n*Bob:\t+< <no:> [>] &=laughs 0you thanks xxx ! \x152000_3500\x15\n"
        "*Ann:\t&-very well(y) +... \x1561000_62500\x15\n@End\n"
    ),
    "talk.stm": (
        ";; a comment\ntalk 1 Ann 0.5 2.25 <o,f0> café { au / o } lait\ntalk 1 Bob 2 3.5 (no) thanks\n"
        "other 1 Cy 0 1 hi\n"
        "talk 1 gap 3.5 61 IGNORE_TIME_SEGMENT_IN_SCORING\ntalk 1 Ann 61 62.5 very well\n"
    ),
    "talk.txt": (
        '"#file:///talk.eaf -- Monday"\n\n'
        "A\tAnn\t00:00:00.500\t0.5\t00:00:02.250\t2.25\t00:00:01.750\t1.75\tcafé au lait\n"
        "A\tAnn\t00:01:01.000\t61.0\t00:01:02.500\t62.5\t00:00:01.500\t1.5\tvery well\n"
        "B\tBob\t00:00:02.000\t2.0\t00:00:03.500\t3.5\t00:00:01.500\t1.5\tno thanks\n"
        "gloss\tBob\t00:00:02.000\t2.0\t00:00:03.500\t3.5\t00:00:01.500\t1.5\tNEG thank\n"
    ),
    "talk.tsv": (
        "Begin Time - msec\tEnd Time - msec\tDuration - msec\tAnn\tBob\ttranslation\n"
        "500\t2250\t1750\tcafé au lait\t\tcoffee\n2000\t3500\t1500\t\tno thanks\t\n61000\t62500\t1500\tvery well\t\t\n"
    ),
    "talk.csv": "Interview;;;\nSpeaker;Start;End;Text\nAnn;0,5;2,25;café au lait\n;;;\nBob;2;3,5;no thanks\n"
    "Ann;1:01;1:02,5;very well\n",
}
UNNAMED = {
    "talk.srt": (
        "1\n00:00:00,500 --> 00:00:02,250 X1:40\n{\\an8}<i>café</i>\nau lait\n\n2\n00:00:02,000 --> 00:00:03,500\n"
        '- <font color="red">no thanks</font>\n3\n00:01:01.000 --> 00:01:02.500\n♪ very well ♪\n'
    ),
    "labels.txt": "0.500000\t2.250000\tcafé au lait\n\\\t100.0\t900.0\n2,000000\t3,500000\tno thanks\n"
    "9.0\t9.0\t\n61.000000\t62.500000\tvery well\n",
    "sheet.txt": "5E-01;2,25;café au lait\n2,0;3,5;no thanks\n6.1E+01;62,5;very well\n",
    "milliseconds.tsv": "start\tend\ttext\n500.0\t2250.0\tcafé au lait\n"
    "2000\t3500\tno thanks\n61000\t62500\tvery well\n",
}
