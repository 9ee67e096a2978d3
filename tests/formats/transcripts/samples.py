"""Builders of TextGrid and ELAN files, and one conversation in every timed format.

Beside the speech, each sample holds what real files of its format do and a reader has to skip:
translations, comments, markup and empty rows.
"""

from xml.sax.saxutils import escape

from hsmmasr import Segment
from hsmmasr.formats.transcripts.textgrid import format_textgrid

# The conversation, as (speaker, start, end, text). Bob starts before Ann has finished.
TURNS = [
    ("Ann", 0.5, 2.25, "café au lait"),
    ("Bob", 2.0, 3.5, "no thanks"),
    ("Ann", 61.0, 62.5, "very well"),
]


def rows_of(speaker):
    """Return a speaker's turns as the rows of a tier: (text, start, end)."""
    return [(text, start, end) for name, start, end, text in TURNS if name == speaker]


def textgrid(tiers, seconds=70):
    """Return the text of a TextGrid. `tiers` maps each name to rows of (text, start, end)."""
    segments = {}
    for name, rows in tiers.items():
        segments[name] = [Segment(*row) for row in rows]
    return format_textgrid(segments, seconds)


def elan(tiers, header=""):
    """Return the text of an ELAN file.

    Args:
        tiers: Pairs of a tier's XML attributes and its rows. A row is (text, start, end), or else
            (text, id) if it takes its times from another annotation. Row 1 of tier 0 has the id
            `a01`.
        header: The XML inside the header, such as a link to the recording.
    """
    slot_times = []
    tier_elements = ""
    for tier_index, (attributes, rows) in enumerate(tiers):
        annotations = ""
        for row_index, row in enumerate(rows):
            annotations += _elan_annotation(f"a{tier_index}{row_index}", row, slot_times)
        tier_elements += f"<TIER {attributes}>{annotations}</TIER>\n"

    time_slots = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="ts{slot}" TIME_VALUE="{round(1000 * seconds)}"/>'
        for slot, seconds in enumerate(slot_times)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<ANNOTATION_DOCUMENT VERSION="2.8" FORMAT="2.8">\n'
        f"<HEADER>{header}</HEADER><TIME_ORDER>{time_slots}</TIME_ORDER>\n"
        f"{tier_elements}</ANNOTATION_DOCUMENT>\n"
    )


def _elan_annotation(annotation_id, row, slot_times):
    """Return the XML of one row. If the row has times, append them to `slot_times`."""
    if len(row) == 3:
        text, start, end = row
        start_slot = len(slot_times)
        slot_times.extend([start, end])
        tag = "ALIGNABLE_ANNOTATION"
        link = f'TIME_SLOT_REF1="ts{start_slot}" TIME_SLOT_REF2="ts{start_slot + 1}"'
    else:
        text, parent_id = row
        tag = "REF_ANNOTATION"
        link = f'ANNOTATION_REF="{parent_id}"'

    value = f"<ANNOTATION_VALUE>{escape(text)}</ANNOTATION_VALUE>"
    element = f'<{tag} ANNOTATION_ID="{annotation_id}" {link}>{value}</{tag}>'
    return f"<ANNOTATION>{element}</ANNOTATION>\n"


_TEXTGRID = textgrid(
    {
        "unused": [],
        "French": [("du café", 0.5, 2.25), ("très bien", 61, 62.5)],
        "Ann": rows_of("Ann"),
        "Bob": rows_of("Bob"),
        "Bob - words": [("no", 2.1, 2.5), ("thanks", 2.5, 3.2)],
        "notes": [("a door slams", 30, 31)],
    }
)

# Ann's text takes its times from a tier of reference numbers, and has a translation under it.
_ELAN = elan(
    [
        ('TIER_ID="ref@Ann"', [("talk.001", 0.5, 2.25), ("talk.002", 61, 62.5)]),
        ('TIER_ID="tx@Ann" PARENT_REF="ref@Ann"', [("café au lait", "a00"), ("very well", "a01")]),
        ('TIER_ID="Tok Pisin" PARENT_REF="tx@Ann"', [("kopi wantaim susu", "a10")]),
        ('TIER_ID="second" PARTICIPANT="Bob"', rows_of("Bob")),
    ]
)

_WEBVTT = """\
WEBVTT - a title

NOTE made at noon

first
00:00.500 --> 00:02.250 align:start
<v.loud Ann>café
<c.red>au</c> <00:01.500>lait</v>

NOTE a remark
of two lines

second
00:02.000 --> 00:03.500
<v Bob>no&nbsp;thanks

01:01.000 --> 00:01:02.500
<v Ann>very well
"""

# CHAT puts a line's times, in milliseconds, between two of the control character U+0015.
_CHAT = """\
@UTF8
@Begin
@Participants:\tAnn Adult,
\tBob Adult
*Ann:\tcafé@s:fra [= coffee] (.)
\tau+lait . \x15500_2250\x15
%mor:\tn|café
*Bob:\t+< <no:> [>] &=laughs 0you thanks xxx ! \x152000_3500\x15
*Ann:\t&-very well(y) +... \x1561000_62500\x15
@End
"""

_STM = """\
;; a comment
talk 1 Ann 0.5 2.25 <o,f0> café { au / o } lait
talk 1 Bob 2 3.5 (no) thanks
other 1 Cy 0 1 hi
talk 1 gap 3.5 61 IGNORE_TIME_SEGMENT_IN_SCORING
talk 1 Ann 61 62.5 very well
"""

_ELAN_EXPORT_IN_ROWS = """\
"#file:///talk.eaf -- Monday"

A\tAnn\t00:00:00.500\t0.5\t00:00:02.250\t2.25\t00:00:01.750\t1.75\tcafé au lait
A\tAnn\t00:01:01.000\t61.0\t00:01:02.500\t62.5\t00:00:01.500\t1.5\tvery well
B\tBob\t00:00:02.000\t2.0\t00:00:03.500\t3.5\t00:00:01.500\t1.5\tno thanks
gloss\tBob\t00:00:02.000\t2.0\t00:00:03.500\t3.5\t00:00:01.500\t1.5\tNEG thank
"""

_ELAN_EXPORT_IN_COLUMNS = """\
Begin Time - msec\tEnd Time - msec\tDuration - msec\tAnn\tBob\ttranslation
500\t2250\t1750\tcafé au lait\t\tcoffee
2000\t3500\t1500\t\tno thanks\t
61000\t62500\t1500\tvery well\t\t
"""

_SPREADSHEET = """\
Interview;;;
Speaker;Start;End;Text
Ann;0,5;2,25;café au lait
;;;
Bob;2;3,5;no thanks
Ann;1:01;1:02,5;very well
"""

_SUBRIP = """\
1
00:00:00,500 --> 00:00:02,250 X1:40
{\\an8}<i>café</i>
au lait

2
00:00:02,000 --> 00:00:03,500
- <font color="red">no thanks</font>
3
00:01:01.000 --> 00:01:02.500
♪ very well ♪
"""

# The line with a backslash is the frequency range of the label above it.
_AUDACITY_LABELS = """\
0.500000\t2.250000\tcafé au lait
\\\t100.0\t900.0
2,000000\t3,500000\tno thanks
9.0\t9.0\t
61.000000\t62.500000\tvery well
"""

_SPREADSHEET_WITHOUT_HEADER = """\
5E-01;2,25;café au lait
2,0;3,5;no thanks
6.1E+01;62,5;very well
"""

_TABLE_IN_MILLISECONDS = """\
start\tend\ttext
500.0\t2250.0\tcafé au lait
2000\t3500\tno thanks
61000\t62500\tvery well
"""

# The conversation's files, by name.
WITH_SPEAKERS = {
    "talk.TextGrid": _TEXTGRID,
    "talk.eaf": _ELAN,
    "talk.vtt": _WEBVTT,
    "talk.cha": _CHAT,
    "talk.stm": _STM,
    "talk.txt": _ELAN_EXPORT_IN_ROWS,
    "talk.tsv": _ELAN_EXPORT_IN_COLUMNS,
    "talk.csv": _SPREADSHEET,
}
WITHOUT_SPEAKERS = {
    "talk.srt": _SUBRIP,
    "labels.txt": _AUDACITY_LABELS,
    "sheet.txt": _SPREADSHEET_WITHOUT_HEADER,
    "milliseconds.tsv": _TABLE_IN_MILLISECONDS,
}
CONVERSATIONS = WITH_SPEAKERS | WITHOUT_SPEAKERS

# One short utterance, with a tier of phones before its tier of words.
GOOD_DAY_TEXTGRID = textgrid(
    {"phones": [("x", 0, 1)], "words": [("good", 0, 0.5), ("day", 0.6, 1)]}, seconds=1
)
