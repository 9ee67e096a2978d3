"""Lists of words: plain text, or a JSON array of phrases."""

from __future__ import annotations

import json
import re
from pathlib import Path

from ...errors import file_error
from ..text import clean_text, read_lines
from .lexicon_rows import without_comment

_SEPARATOR = re.compile(r"(?<=[^\W\d])[,;]+|(?<=\d)[,;]+(?!\d{3})")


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
            raise file_error(path, 'looks like JSON, but is not a list of phrases such as ["one two", "three"]')
    else:
        phrases = [phrase for line in lines for phrase in _SEPARATOR.split(without_comment(line))]
    if not (phrases := [" ".join(words) for phrase in phrases if (words := clean_text(phrase).split())]):
        raise file_error(path, "holds no words")
    return phrases


def read_word_list(path: Path) -> list[str]:
    return list(dict.fromkeys(word for phrase in read_phrases(path) for word in phrase.split()))
