"""From a transcript as it is written to its spoken words, in their own spelling.

`tokenize` takes four steps:

1. Notes are separated from the words that they touch: `yes[laughs]`.
2. Labels and notes are marked, by `asides`.
3. Words are split where something other than a space separates them: `and/or`, `l'homme`.
4. Words that belong together are joined: `ice cream`, `$5 million`.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from ..types.words import words_by_line
from .abbreviations import ENGLISH_UNITS
from .asides import LABEL, NOTE, OPTIONAL, WORD, Token, mark_asides
from .orthography import PLAIN_ORTHOGRAPHY, Orthography
from .spoken_forms import is_one_amount
from .unspaced import cut_at_word_ends
from .words import is_letter, trim_punctuation

# An amount may be written in up to this many parts, as `1 000 000 000` is.
_MAX_AMOUNT_WORDS = 4

# Punctuation that separates words. A single hyphen joins them.
_WORD_SEPARATOR = re.compile(
    r"""
      [—―…，。、；！？]+ | --+ | \.{2,}
    | (?<!\d)[–/,;]+ | [–/,;]+(?!\d)  # but not between digits: 1914–1918, 1/2, 1,000
    """,
    re.VERBOSE,
)
# The place between a word and a note that touches it.
_NOTE_EDGE = re.compile(
    r"""
      (?<=[\w.,?!。，])                                  # yes[laughs]: before a bracket,
      (?=[\[【（] [^\]】）]{0,200} (?:$|[\]】）]\W*$))  # if no letter follows the note
    | (?<=[^\[]{3}\]) (?=\w)                             # [laughs]yes, but not [T]he
    | (?<=[】）]) (?=\w)
    """,
    re.VERBOSE,
)
# A dash or an ellipsis that stands between a word and a note, with the character before it.
_DASH_AT_NOTE = re.compile(
    r"""
      [\])}] [—–….-]{1,4} (?<![\])}][.-]) (?=[\w\[({])  # [laughs]—yes, but not (re)-read
    | \w (?:[—–…]|--|\.\.\.) (?=[\[({])                 # yes—[laughs]
    """,
    re.VERBOSE,
)


class Vocabulary:
    """What the tokenizer asks of a lexicon. This base class stands for one that has no words."""

    # The number of words in the longest headword.
    longest_phrase = 1

    def __init__(self, orthography: Orthography = PLAIN_ORTHOGRAPHY) -> None:
        self.orthography = orthography

    def knows(self, word: str) -> bool:
        """Tell whether this is a word with any brackets or colon that it has, and so no aside."""
        return word.endswith(":") and ":" in self.orthography.letters and not word.isupper()

    def find(self, word: str) -> str | None:
        """Return a word's headword, whatever its case and the punctuation around it."""
        return None

    def cut(self, word: str) -> list[str]:
        """Return the words in one that is written without spaces or with clitics."""
        return cut_at_word_ends(word)

    def are_phones(self, symbols: list[str]) -> bool:
        """Tell whether all the symbols are phones of the lexicon."""
        return False


def tokenize(words: Sequence[str], vocabulary: Vocabulary) -> list[Token]:
    """Return the tokens of a transcript that has been split at its spaces.

    Each token keeps the punctuation around it.
    """
    lines = [_separate_notes(line, vocabulary) for line in words_by_line(words)]

    tokens = []
    for token in mark_asides(lines, vocabulary.knows, vocabulary.are_phones):
        is_plain = token.text.isascii() and token.text.isalpha()
        if token.kind in (WORD, OPTIONAL) and not is_plain:
            tokens += [Token(part, token.kind) for part in _split_word(token.text, vocabulary)]
        else:
            tokens.append(token)
    return _join_phrases(tokens, vocabulary)


def spoken_words(words: Sequence[str], vocabulary: Vocabulary) -> list[str]:
    """Return a transcript's tokens without its labels and notes."""
    return [token.text for token in tokenize(words, vocabulary) if token.kind not in (NOTE, LABEL)]


def _separate_notes(line: Sequence[str], vocabulary: Vocabulary) -> list[str]:
    """Split a line's words where a note touches them, or has only a dash between."""
    words = []
    for word in line:
        if word.isalpha() or " " in word or vocabulary.knows(word):
            words.append(word)
        else:
            spaced = _DASH_AT_NOTE.sub(r"\g<0> ", word)
            words += _NOTE_EDGE.sub(" ", spaced).split()
    return words


def _split_word(word: str, vocabulary: Vocabulary) -> list[str]:
    """Split a word after each separator, and then wherever the vocabulary would."""
    is_tag = word[0] == "<" and word[-1] == ">"
    if is_tag or vocabulary.find(word) is not None or trim_punctuation(word) in ENGLISH_UNITS:
        return [word]

    separator_ends = [
        match.end()
        for match in _WORD_SEPARATOR.finditer(word)
        if match[0] not in vocabulary.orthography.letters
    ]
    # Punctuation without letters stays with the word before it, or else with the one after it.
    word_starts = [
        start
        for start, end in itertools.pairwise([0, *separator_ends, len(word)])
        if any(map(is_letter, word[start:end]))
    ]

    parts = []
    for start, end in itertools.pairwise([0, *word_starts[1:], len(word)]):
        parts += vocabulary.cut(word[start:end])
    return parts


def _join_phrases(tokens: list[Token], vocabulary: Vocabulary) -> list[Token]:
    """Make one token of each headword with spaces, and of each amount that is read as a whole."""
    joined = []
    position = 0
    while position < len(tokens):
        phrase, length = _longest_phrase_at(tokens, position, vocabulary)
        joined.append(phrase)
        position += length
    return joined


def _longest_phrase_at(
    tokens: list[Token], position: int, vocabulary: Vocabulary
) -> tuple[Token, int]:
    """Return the longest phrase that starts at a token, and how many tokens it replaces."""
    first = tokens[position]
    may_be_amount = first.text[-1].isdigit()
    max_length = vocabulary.longest_phrase
    if may_be_amount:
        max_length = max(max_length, _MAX_AMOUNT_WORDS)
    if max_length == 1 or first.kind != WORD:
        return first, 1

    longest = (first, 1)
    text = first.text
    for length, token in enumerate(tokens[position + 1 : position + max_length], 2):
        if token.kind != WORD:
            break
        text += f" {token.text}"
        is_amount = may_be_amount and is_one_amount(text, vocabulary.orthography.language)
        if is_amount or " " in (vocabulary.find(text) or ""):
            longest = (Token(text), length)
    return longest
