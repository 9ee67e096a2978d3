"""Lists of words: plain text, or a JSON array of phrases."""

from __future__ import annotations

import json
import re
from pathlib import Path

from ...errors import file_error
from ..text import clean_text, read_lines
from .lexicon_rows import without_comment

_SEPARATOR = re.compile(r"(?<=[^\W\d])[,;]+|(?<=\d)[,;]+(?!\d{3})")


def read_word_list(path: Path) -> list[str]:
    lines = [line for _, line in read_lines(path)]
    text = "\n".join(lines)
    if path.suffix.lower() == ".json" or re.match(r'[\[{]\s*"', text):
        try:
            phrases = json.loads(text)
        except (ValueError, RecursionError):
            phrases = None
        if not isinstance(phrases, list) or not all(isinstance(each, str) for each in phrases):
            raise file_error(path, 'looks like JSON, but is not a list of phrases such as ["one two", "three"]')
        words = clean_text(" ".join(phrases)).split()
    else:
        words = [word for line in lines for word in _SEPARATOR.sub(" ", without_comment(line)).split()]
    if not words:
        raise file_error(path, "holds no words")
    return list(dict.fromkeys(words))
