"""HTK question sets: lines such as QS "L_Nasal" { m-*,n-* } and QS "R_Nasal" { *+m,*+n }."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import file_error
from ..text import read_lines

_QUESTION = re.compile(r"QS\s+(?:\"[^\"]*\"|'[^']*'|\S+)\s*\{(.*)\}")
_SIDES = (("left", re.compile(r"(?:\*\^)?([^*]+)-\*")), ("right", re.compile(r"\*\+([^*]+?)(?:=\*)?")))


def read_questions(path: Path) -> list[tuple[str, set[str]]]:
    """Each question as its side, left or right, and its phones. Other HHEd commands are passed over."""
    questions = []
    for number, line in read_lines(path):
        if line.split()[0] != "QS":
            continue
        question = _QUESTION.fullmatch(line)
        patterns = [pattern.strip().strip("\"'") for pattern in question[1].split(",")] if question else [""]
        for side, form in _SIDES:
            phones = [match[1] for pattern in patterns if (match := form.fullmatch(pattern))]
            if len(phones) == len(patterns):
                questions.append((side, set(phones)))
                break
        else:
            raise file_error(path, 'expected QS "name" { a-*,b-* } or QS "name" { *+a,*+b }', number)
    if not questions:
        raise file_error(path, "holds no QS lines")
    return questions
