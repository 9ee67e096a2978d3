"""Lists of words: plain text, a JSON array of phrases, or the keyword files of other recognizers."""

from __future__ import annotations

import html
import json
import re
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log
from ...types.words import clean_text
from ..text import read_lines
from .lexicon_rows import without_comment

_SEPARATOR = re.compile(r"(?<=[^\W\d])[,;]+|(?<=\d)[,;]+(?!\d{3})")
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
# Kaldi's keywords.txt begins each line with an id such as KW101-0001.
_KEYWORD_ID = re.compile(r"^(?:KW|TERM)[\w-]*\d\s+(?=\S)", re.IGNORECASE)
_NIST_KEYWORD = re.compile(r"<(?:kw|term)text>([^<]*)</")


def read_phrases(path: Path) -> list[str]:
    """One on each line, or between commas."""
    lines = [line for _, line in read_lines(path)]
    text = "\n".join(lines)
    if path.suffix.lower() == ".json" or re.match(r'[\[{]\s*"', text):
        try:
            phrases = json.loads(text)
        except (ValueError, RecursionError):
            phrases = None
        if not isinstance(phrases, list) or not all(isinstance(each, str) for each in phrases):
            raise file_error(
                path, 'looks like JSON, but is not a list of phrases such as ["one two", "three"]'
            )
    elif re.match(r"<(\?xml|kwlist|termlist)\b", text):
        phrases = [html.unescape(phrase) for phrase in _NIST_KEYWORD.findall(text)]
    else:
        phrases = [phrase for line in _only_words(path, lines) for phrase in _SEPARATOR.split(line)]
    if not (
        phrases := [" ".join(words) for phrase in phrases if (words := clean_text(phrase).split())]
    ):
        raise file_error(path, "holds no words")
    return phrases


def _only_words(path: Path, lines: list[str]) -> list[str]:
    """Return the lines without their comments, keyword ids and thresholds."""
    lines = [text for line in lines if (text := without_comment(line))]
    if all(map(_KEYWORD_ID.match, lines)):
        lines = [_KEYWORD_ID.sub("", line) for line in lines]

    phrases = [without_threshold(line) for line in lines]
    if phrases != lines:
        log.warning("%s: the thresholds or weights after its words are not used", path)
    return phrases


def without_threshold(keyword: str) -> str:
    """Return a keyword without a threshold or a weight after it, as in `break off /1e-30/`."""
    return _THRESHOLD.sub("", keyword)


def read_word_list(path: Path) -> list[str]:
    return list(dict.fromkeys(word for phrase in read_phrases(path) for word in phrase.split()))
