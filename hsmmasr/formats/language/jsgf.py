"""Grammars in the JSpeech Grammar Format.

    #JSGF V1.0 UTF-8 en;
    grammar lights;
    public <command> = [please] (/3/ turn | /1/ switch) <state> {tag};
    <state> = (on | off)+;

Tags are read and dropped. Imports are refused.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...errors import HsmmasrError, file_error
from ..text import read_text

# The parser is recursive, so the depth of brackets must stay well below Python's limit.
MAX_NESTING = 100
# A weight this large, or an infinite one, is refused.
_MAX_WEIGHT = 1e30

# The header is `#JSGF version encoding locale;`, and its last two fields are optional.
_HEADER_ENCODING = re.compile(rb"\s*#JSGF[ \t]+[^\s;]+[ \t]+([^\s;]+)")
_HEADER_LOCALE = re.compile(
    r"\s*#JSGF[ \t]+[^\s;]+[ \t]+[^\s;]+[ \t]+([A-Za-z]{2,3}(?:[-_]\w+)?)\s*;"
)
_TOKEN = re.compile(
    r"""
      (?P<skip>
          \s+
        | //[^\n]* | /\*.*?\*/      # comments
        | \#JSGF[^;\n]*;?           # the header
        | \{(?:[^}\\]|\\.)*\}       # a tag
      )
    | (?P<rule>    <[^<>\s]+> )
    | (?P<weight>  /[^/\n]*/ )
    | (?P<quoted>  ["“] (?:[^"”\\\n]|\\.)* ["”] )
    | (?P<mark>    [;=|*+()\[\]] )
    | (?P<word>    [^\s;=|*+()\[\]<>{}/"“]+ )
    """,
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class JsgfNode:
    """A node in the syntax tree of a rule's body.

    Attributes:
        kind: `word`, `rule` (a reference to one), `sequence`, `choice`, or `repeat` (once or more).
        text: The word, or the name of the rule.
        parts: The children of a sequence, a choice or a repeat.
        weights: A choice's weight for each part.
        line: Where a word or a reference stands, for messages.
    """

    kind: str
    text: str = ""
    parts: tuple[JsgfNode, ...] = ()
    weights: tuple[float, ...] = ()
    line: int = 0


# JSGF's special rules. <NULL> is passed without a word, and <VOID> can never be passed.
_NULL = JsgfNode("sequence")
_VOID = JsgfNode("choice")


@dataclass(frozen=True)
class JsgfGrammar:
    """The rules of a grammar file.

    Attributes:
        path: The file, for messages.
        bodies: Each rule's syntax tree, by the rule's name.
        public: The names of the rules that a sentence may match.
        weighted: Some alternative has a weight.
        language: The header's locale, if it has one.
    """

    path: Path
    bodies: dict[str, JsgfNode]
    public: list[str]
    weighted: bool = False
    language: str = ""


class _JsgfToken(NamedTuple):
    kind: str  # the name of a group of `_TOKEN`, a mark itself, or `end`
    text: str
    line: int


def read_jsgf(path: Path) -> JsgfGrammar:
    """Read a grammar file. References to rules are left for the caller to resolve."""
    text = read_text(path, _HEADER_ENCODING)
    tokens = _tokenize(path, text)
    bodies, public = _JsgfParser(path, tokens).parse_rules()
    if not public:
        raise file_error(path, "has no public rule")

    locale = _HEADER_LOCALE.match(text)
    return JsgfGrammar(
        path=path,
        bodies=bodies,
        public=public,
        weighted=any(token.kind == "weight" for token in tokens),
        language=locale[1] if locale else "",
    )


def _tokenize(path: Path, text: str) -> list[_JsgfToken]:
    tokens = []
    position = 0
    line = 1
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise file_error(path, f"'{text[position]}' is unexpected or never closed", line)

        kind = match[0] if match.lastgroup == "mark" else str(match.lastgroup)
        if kind != "skip":
            tokens.append(_JsgfToken(kind, match[0], line))
        position = match.end()
        line += match[0].count("\n")

    tokens.append(_JsgfToken("end", "the end of the file", line))
    return tokens


class _JsgfParser:
    """A recursive-descent parser, with a method for each of these productions.

    rules    = { ("grammar" word | ["public"] rule "=" choice) ";" }
    choice   = [weight] sequence { "|" [weight] sequence }
    sequence = item { item }
    item     = atom { "*" | "+" }
    atom     = word | quoted | rule | "(" choice ")" | "[" choice "]"
    """

    def __init__(self, path: Path, tokens: list[_JsgfToken]) -> None:
        self._path = path
        self._tokens = tokens
        self._position = 0

    def parse_rules(self) -> tuple[dict[str, JsgfNode], list[str]]:
        """Return each rule's body by its name, and the names of the public rules."""
        bodies = {"NULL": _NULL, "VOID": _VOID}
        public = []
        while self._next.kind != "end":
            keyword = self._take("word").lower() if self._next.kind == "word" else ""
            if keyword == "grammar":
                self._take("word")
            elif keyword == "import":
                raise self._error("imports are not supported; copy the rules into this file")
            elif keyword in ("public", ""):
                name = _rule_name(self._take("rule"))
                if name in bodies:
                    raise self._error(f"<{name}> is defined twice")
                self._take("=")
                bodies[name] = self._parse_choice(depth=0)
                if keyword == "public":
                    public.append(name)
            else:
                raise self._error(
                    f"expected a rule such as `public <name> = words;`, not '{keyword}'"
                )
            self._take(";")
        return bodies, public

    def _parse_choice(self, depth: int) -> JsgfNode:
        if depth > MAX_NESTING:
            raise self._error(f"brackets nest deeper than the limit of {MAX_NESTING}")

        weights = [self._parse_weight()]
        parts = [self._parse_sequence(depth)]
        while self._next.kind == "|":
            self._take("|")
            weights.append(self._parse_weight())
            parts.append(self._parse_sequence(depth))

        # A lone alternative needs no choice, unless a weight of 0 rules it out.
        if len(parts) == 1 and weights[0] > 0:
            return parts[0]
        return JsgfNode("choice", parts=tuple(parts), weights=tuple(weights))

    def _parse_weight(self) -> float:
        """Return the weight of the next alternative, which is 1 if none is written."""
        if self._next.kind != "weight":
            return 1.0

        text = self._take("weight")
        try:
            # Weights are Java's floats, which may end in f.
            weight = float(text[1:-1].strip().rstrip("fF").replace(",", "."))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < _MAX_WEIGHT:
            raise self._error(f"the weight {text} is not a number of at least 0")
        return weight

    def _parse_sequence(self, depth: int) -> JsgfNode:
        items = [self._parse_item(depth)]
        while self._next.kind in ("word", "quoted", "rule", "(", "["):
            items.append(self._parse_item(depth))
        return items[0] if len(items) == 1 else JsgfNode("sequence", parts=tuple(items))

    def _parse_item(self, depth: int) -> JsgfNode:
        node = self._parse_atom(depth)

        operators = ""
        while self._next.kind in ("*", "+"):
            operators += self._take(self._next.kind)
        if operators:
            node = JsgfNode("repeat", parts=(node,))
        return _optional(node) if "*" in operators else node

    def _parse_atom(self, depth: int) -> JsgfNode:
        kind, _, line = self._next
        if kind == "(":
            return self._parse_group("(", ")", depth)
        if kind == "[":
            return _optional(self._parse_group("[", "]", depth))
        if kind == "rule":
            return JsgfNode("rule", _rule_name(self._take("rule")), line=line)
        if kind == "quoted":
            unescaped = re.sub(r"\\(.)", r"\1", self._take("quoted")[1:-1])
            words = tuple(JsgfNode("word", word, line=line) for word in unescaped.split())
            return JsgfNode("sequence", parts=words)
        return JsgfNode("word", self._take("word"), line=line)

    def _parse_group(self, opening: str, closing: str, depth: int) -> JsgfNode:
        self._take(opening)
        node = self._parse_choice(depth + 1)
        self._take(closing)
        return node

    @property
    def _next(self) -> _JsgfToken:
        return self._tokens[self._position]

    def _take(self, kind: str) -> str:
        """Consume the next token, which must be of this kind, and return its text."""
        token = self._next
        if token.kind != kind:
            expected = f"a {kind}" if kind.isalpha() else repr(kind)
            raise self._error(f"expected {expected} before {token.text}")
        self._position += 1
        return token.text

    def _error(self, cause: str) -> HsmmasrError:
        return file_error(self._path, cause, self._next.line)


def _optional(node: JsgfNode) -> JsgfNode:
    return JsgfNode("choice", parts=(node, _NULL), weights=(1.0, 1.0))


def _rule_name(token: str) -> str:
    """Return `state` for `<state>`, and for `<lights.state>` with its grammar's name."""
    return token[1:-1].rpartition(".")[2]
