"""Question sets for phonetic decision trees, as HTK, HTS and Merlin write them.

    QS "L_Nasal" { m-*,n-* }
    QS "R-Nasal" {*+m=*,*+n=*}

A question lists patterns for a context-dependent label. HTK's labels run `b-c+d`, and those of HTS
run `a^b-c+d=e@...`, where c is the phone itself. Only questions about b or d are used.
"""

from __future__ import annotations

import re
from pathlib import Path

from ...errors import file_error
from ...runtime.progress import log
from ..text import read_lines

_QUESTION = re.compile(
    r"""
    C?QS \s+                            # Merlin's CQS asks about a number
    (?:"[^"]*" | '[^']*' | [^\s{]+) \s* # the name
    \{ (?P<patterns>.+) \} \s*
    (?:\#.* | //.*)?                    # a comment
    """,
    re.VERBOSE,
)
# The second alternative of each is Merlin's, which leaves the stars out.
_SIDE_PATTERNS = {
    "left": re.compile(r"(?:\*?\^)?([^*^]+)-\*|\^([^*^]+)-"),  # m-*, *^m-* or ^m-
    "right": re.compile(r"\*\+([^*]+?)(?:=\*)?|\+([^*]+)="),  # *+m, *+m=* or +m=
}


def read_questions(path: Path, *, announce: bool = False) -> list[tuple[str, set[str]]]:
    """Return each question as its side, `left` or `right`, and the phones that answer yes.

    Other questions and HHEd's other commands are passed over. With `announce`, a warning counts the
    other questions.
    """
    questions = []
    skipped_count = 0
    for line_number, command in _question_commands(path):
        match = _QUESTION.fullmatch(command)
        if not match:
            cause = 'expected QS "name" { a-*,b-* } or QS "name" { *+a,*+b }'
            raise file_error(path, cause, line_number)

        if command.startswith("QS") and (question := _neighbour_question(match["patterns"])):
            questions.append(question)
        else:
            skipped_count += 1

    if not questions:
        raise file_error(
            path, "holds no QS lines that ask about the left or the right phone, as a-* and *+a do"
        )
    if skipped_count and announce:
        log.warning(
            "%s: using %d questions on the left or the right phone, and passing over %d others",
            path,
            len(questions),
            skipped_count,
        )
    return questions


def _question_commands(path: Path) -> list[tuple[int, str]]:
    """Return each QS or CQS command with its line's number. One may run over several lines."""
    commands: list[tuple[int, list[str]]] = []
    open_command: list[str] = []
    for line_number, line in read_lines(path):
        if line.split()[0] in ("QS", "CQS"):
            open_command = [line]
            commands.append((line_number, open_command))
        elif open_command and "}" not in open_command[-1]:
            open_command.append(line)
    return [(line_number, " ".join(lines)) for line_number, lines in commands]


def _neighbour_question(pattern_list: str) -> tuple[str, set[str]] | None:
    """Return the side and the phones, if all the patterns ask about the same neighbour."""
    patterns = [text.strip().strip("\"'") for text in pattern_list.split(",") if text.strip()]
    for side, side_pattern in _SIDE_PATTERNS.items():
        matches = list(filter(None, map(side_pattern.fullmatch, patterns)))
        if matches and len(matches) == len(patterns):
            return side, {match[1] or match[2] for match in matches}
    return None
