"""Grammars in the JSpeech Grammar Format. Tags are read and dropped; imports are refused."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from ...errors import HsmmasrError, file_error
from ..text import read_text

MAX_NESTING = 100
_ENCODING = re.compile(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([^\s;]+)")
_LOCALE = re.compile(r"\s*#JSGF[ \t]+[^\s;]+[ \t]+[^\s;]+[ \t]+([A-Za-z]{2,3}(?:[-_]\w+)?)\s*;")
_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\#JSGF[^;\n]*;?|\{(?:[^}\\]|\\.)*\})
      |(?P<rule><[^<>\s]+>) |(?P<weight>/[^/\n]*/) |(?P<quoted>["“](?:[^"”\\\n]|\\.)*["”])
      |(?P<mark>[;=|*+()\[\]]) |(?P<word>[^\s;=|*+()\[\]<>{}/"“]+)""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Node:
    """`kind` is word, rule, sequence, choice or repeat (once or more). A choice has a weight for each part."""

    kind: str
    text: str = ""
    parts: tuple[Node, ...] = ()
    weights: tuple[float, ...] = ()
    line: int = 0


NOTHING = Node("sequence")


@dataclass(frozen=True)
class Rules:
    """`weighted` says that some alternative has a weight, and `language` is the header's locale."""

    path: Path
    bodies: dict[str, Node]
    public: list[str]
    weighted: bool = False
    language: str = ""


def read_jsgf(path: Path) -> Rules:
    return _Parser(path).parse()


class _Parser:
    def __init__(self, path: Path) -> None:
        text, position, line = read_text(path, _ENCODING), 0, 1
        self._language = locale[1] if (locale := _LOCALE.match(text)) else ""
        self._path, self._tokens, self._next = path, [], 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None:
                raise file_error(path, f"'{text[position]}' is unexpected or never closed", line)
            if match.lastgroup != "skip":
                self._tokens.append(
                    (match[0] if match.lastgroup == "mark" else match.lastgroup, match[0], line)
                )
            position, line = match.end(), line + match[0].count("\n")
        self._tokens.append(("end", "the end of the file", line))

    def parse(self) -> Rules:
        bodies, public = {"NULL": NOTHING, "VOID": Node("choice")}, []
        while self._kind != "end":
            keyword = self._take("word").lower() if self._kind == "word" else ""
            if keyword == "grammar":
                self._take("word")
            elif keyword == "import":
                raise self._error("imports are not supported; copy the rules into this file")
            elif keyword in ("public", ""):
                name = _rule_name(self._take("rule"))
                if name in bodies:
                    raise self._error(f"<{name}> is defined twice")
                self._take("=")
                bodies[name] = self._choice(0)
                public += [name] * bool(keyword)
            else:
                raise self._error(
                    f"expected a rule such as `public <name> = words;`, not '{keyword}'"
                )
            self._take(";")
        if not public:
            raise file_error(self._path, "has no public rule")
        weighted = any(kind == "weight" for kind, _, _ in self._tokens)
        return Rules(self._path, bodies, public, weighted, self._language)

    @property
    def _kind(self) -> str | None:
        return self._tokens[self._next][0]

    def _error(self, cause: str) -> HsmmasrError:
        return file_error(self._path, cause, self._tokens[self._next][2])

    def _take(self, kind: str) -> str:
        found, text, _ = self._tokens[self._next]
        if found != kind:
            raise self._error(
                f"expected {f'a {kind}' if kind.isalpha() else repr(kind)} before {text}"
            )
        self._next += 1
        return text

    def _choice(self, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise self._error(f"brackets nest deeper than the limit of {MAX_NESTING}")
        parts: list[Node] = []
        weights = []
        while not parts or (self._kind == "|" and self._take("|")):
            weights.append(self._weight() if self._kind == "weight" else 1.0)
            items = [self._item(depth)]
            while self._kind in ("word", "quoted", "rule", "(", "["):
                items.append(self._item(depth))
            parts.append(items[0] if len(items) == 1 else Node("sequence", parts=tuple(items)))
        return (
            parts[0]
            if len(parts) == 1 and weights[0]
            else Node("choice", parts=tuple(parts), weights=tuple(weights))
        )

    def _weight(self) -> float:
        text = self._take("weight")
        try:
            if 0 <= (weight := float(text[1:-1].strip().rstrip("fF").replace(",", "."))) < 1e30:
                return weight
        except ValueError:
            pass
        raise self._error(f"the weight {text} is not a number of at least 0")

    def _item(self, depth: int) -> Node:
        kind, line = self._kind, self._tokens[self._next][2]
        if kind in ("(", "["):
            self._take(kind)
            node = self._choice(depth + 1)
            self._take(")" if kind == "(" else "]")
            node = node if kind == "(" else _optional(node)
        elif kind == "rule":
            node = Node("rule", _rule_name(self._take("rule")), line=line)
        elif kind == "quoted":
            words = re.sub(r"\\(.)", r"\1", self._take("quoted")[1:-1]).split()
            node = Node("sequence", parts=tuple(Node("word", word, line=line) for word in words))
        else:
            node = Node("word", self._take("word"), line=line)
        marks = ""
        while self._kind in ("*", "+"):
            marks += self._take(self._kind)
        node = Node("repeat", parts=(node,)) if marks else node
        return _optional(node) if "*" in marks else node


def _optional(node: Node) -> Node:
    return Node("choice", parts=(node, NOTHING), weights=(1.0, 1.0))


def _rule_name(token: str) -> str:
    """Without the grammar's name in front."""
    return token[1:-1].rpartition(".")[2]
