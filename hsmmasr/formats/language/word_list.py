"""Lists of words or phrases: plain text, JSON, or the keyword files of other recognizers.

    yes, no, not sure                           plain text
    ["yes", "no", "not sure"]                   JSON
    not sure /1e-20/                            PocketSphinx
    KW101-0001 not sure                         Kaldi
    <kw><kwtext>not sure</kwtext></kw>          NIST

Ids and thresholds are dropped. So are weights, except in a list of words to add to a language.
"""

from __future__ import annotations

import html
import json
import math
import re
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log
from ...types.words import clean_text
from ..text import read_lines
from .lexicon_rows import without_comment

# Commas or semicolons after a letter, or after a digit unless they group thousands as in 1,000.
_PHRASE_SEPARATOR = re.compile(r"(?<=[^\W\d])[,;]+|(?<=\d)[,;]+(?!\d{3})")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# What other recognizers put after a keyword. None of these forms is a numeral that could be spoken.
_THRESHOLD = re.compile(
    rf"""(?<=\S)(?:
        \s*/\s*{_NUMBER}\s*/            # PocketSphinx: rebecca /1e-20/
      | \s*/\d+,\d+(?:[eE][-+]?\d+)?/   # the same with a decimal comma
      | (?:\s+[:\#]{_NUMBER})+          # a boost and a threshold: rebecca :1.5 #0.6
      | (?<=[^\W\d]):{_NUMBER}          # a boost: rebecca:2
      | \s*\t\s*{_NUMBER}               # a further column
      | [\s,;/]+[\d.]+[eE][-+]?\d+      # a number with an exponent
      | (?<=[^\W\d])[,;]\s*0[.,]\d+     # a probability, as a spreadsheet saves it
    )\s*$""",
    re.VERBOSE,
)
# A boost follows its phrase after a colon, or stands in a further column.
_BOOST = re.compile(r"(?:(?<=[^\W\d]):|(?<=\S)\s+:|(?<=\S) *\t)\s*(-?\d+(?:[.,]\d+)?)\s*$")
# Kaldi's keywords.txt begins each line with an id such as KW101-0001.
_KEYWORD_ID = re.compile(r"^(?:KW|TERM)[\w-]*\d\s+(?=\S)", re.IGNORECASE)
_NIST_KEYWORD = re.compile(r"<(?:kw|term)text>([^<]*)</")


def read_phrases(path: Path) -> list[str]:
    """Return a file's phrases. Plain text has one on each line, or between commas."""
    return _parse_phrases(path, [line for _, line in read_lines(path)])


def read_boosted_phrases(path: Path) -> dict[str, float]:
    """Return a file's phrases, each with the factor that follows it as in `Ayr :10`, or with 1."""
    bare_lines = []
    boosts: dict[str, float] = {}
    for number, line in read_lines(path):
        bare_line, boost = _split_off_boost(path, line, number)
        bare_lines.append(bare_line)
        if boost is not None:
            # A line may list several phrases, which all get its boost.
            boosts |= dict.fromkeys(_parse_phrases(path, [bare_line]), boost)

    # The lines are also parsed together, since JSON and NIST's XML run over several.
    phrases = _parse_phrases(path, bare_lines)
    return {phrase: boosts.get(phrase, 1.0) for phrase in phrases}


def _split_off_boost(path: Path, line: str, number: int) -> tuple[str, float | None]:
    """Return a line without its boost, and the boost, which is None if the line has none."""
    match = _BOOST.search(without_comment(line))
    if match is None:
        return line, None

    boost = float(match[1].replace(",", "."))
    if not 0 < boost < math.inf:
        raise file_error(path, f"a boost must be above 0, not {match[1]}", number)
    return line[: match.start()], boost


def _parse_phrases(path: Path, lines: list[str]) -> list[str]:
    text = "\n".join(lines)
    if path.suffix.lower() == ".json" or re.match(r'[\[{]\s*"', text):
        phrases = _json_phrases(path, text)
    elif re.match(r"<(\?xml|kwlist|termlist)\b", text):
        phrases = [html.unescape(phrase) for phrase in _NIST_KEYWORD.findall(text)]
    else:
        phrases = _plain_phrases(path, lines)

    cleaned = [" ".join(clean_text(phrase).split()) for phrase in phrases]
    if not any(cleaned):
        raise file_error(path, "holds no words")
    return [phrase for phrase in cleaned if phrase]


def read_word_list(path: Path) -> list[str]:
    """Return the distinct words of a file's phrases, in the order in which they first occur."""
    words = " ".join(read_phrases(path)).split()
    return list(dict.fromkeys(words))


def without_threshold(keyword: str) -> str:
    """Return a keyword without a threshold or a weight after it, as in `break off /1e-30/`."""
    return _THRESHOLD.sub("", keyword)


def _json_phrases(path: Path, text: str) -> list[str]:
    try:
        phrases = json.loads(text)
    except (ValueError, RecursionError):
        phrases = None
    if not isinstance(phrases, list) or not all(isinstance(phrase, str) for phrase in phrases):
        raise file_error(
            path, 'looks like JSON, but is not a list of phrases such as ["one two", "three"]'
        )
    return phrases


def _plain_phrases(path: Path, lines: list[str]) -> list[str]:
    """Return the phrases of plain lines, without comments, keyword ids and thresholds."""
    lines = list(filter(None, map(without_comment, lines)))
    if all(map(_KEYWORD_ID.match, lines)):
        lines = [_KEYWORD_ID.sub("", line) for line in lines]

    bare_lines = [without_threshold(line) for line in lines]
    if bare_lines != lines:
        log.warning("%s: the thresholds or weights after its words are not used", path)

    phrases = []
    for line in bare_lines:
        phrases += _PHRASE_SEPARATOR.split(line)
    return phrases
