"""HTK and HTS question sets: lines such as QS "L_Nasal" { m-*,n-* } and QS "R-Nasal" {*+m=*,*+n=*}."""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log
from ..text import read_lines

_QUESTION = re.compile(r"C?QS\s+(?:\"[^\"]*\"|'[^']*'|[^\s{]+)\s*\{(.+)\}\s*(?:#.*|//.*)?")
# HTS labels run a^b-c+d=e@..., where c is the phone. Merlin leaves the stars out.
_SIDES = (
    ("left", re.compile(r"(?:\*?\^)?([^*^]+)-\*|\^([^*^]+)-")),
    ("right", re.compile(r"\*\+([^*]+?)(?:=\*)?|\+([^*]+)=")),
)


def read_questions(path: Path, *, announce: bool = False) -> list[tuple[str, set[str]]]:
    """Each question as its side, left or right, and its phones. Other questions and HHEd commands are passed over."""
    questions, others = [], 0
    for number, line in _commands(path):
        question = _QUESTION.fullmatch(line)
        if not question:
            raise file_error(
                path, 'expected QS "name" { a-*,b-* } or QS "name" { *+a,*+b }', number
            )
        patterns = [
            pattern.strip().strip("\"'") for pattern in question[1].split(",") if pattern.strip()
        ]
        for side, form in _SIDES:
            phones = [
                match[1] or match[2] for pattern in patterns if (match := form.fullmatch(pattern))
            ]
            if line[0] == "Q" and phones and len(phones) == len(patterns):
                questions.append((side, set(phones)))
                break
        else:
            others += 1
    if not questions:
        raise file_error(
            path, "holds no QS lines that ask about the left or the right phone, as a-* and *+a do"
        )
    if others and announce:
        message = (
            "%s: using %d questions on the left or the right phone, and passing over %d others"
        )
        log.warning(message, path, len(questions), others)
    return questions


def _commands(path: Path) -> list[tuple[int, str]]:
    """A list of patterns may run over several lines."""
    commands: list[tuple[int, list[str]]] = []
    for number, line in read_lines(path):
        if line.split()[0] in ("QS", "CQS"):
            commands.append((number, [line]))
        elif commands and "}" not in commands[-1][1][-1]:
            commands[-1][1].append(line)
    return [(number, " ".join(lines)) for number, lines in commands]
