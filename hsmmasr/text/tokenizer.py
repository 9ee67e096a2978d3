"""From a transcript as it is written to its spoken words, in their own spelling."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from ..types.words import words_by_line
from .asides import LABEL, NOTE, OPTIONAL, WORD, Token, mark_asides
from .orthography import PLAIN, Orthography
from .spoken_forms import is_one_amount
from .symbols import ENGLISH_UNITS
from .unspaced import cut_at_word_ends
from .words import is_letter, trim

# Hyphens join words. Between digits, so do dashes, slashes and commas.
_PARTING = re.compile(r"[—―…，。、；！？]+|--+|\.{2,}|(?<!\d)[–/,;]+|[–/,;]+(?!\d)")
_BRACKET = re.compile(
    r"(?<=[\w.,?!。，])(?=[\[【（][^\]】）]{0,200}(?:$|[\]】）]\W*$))|(?<=[^\[]{3}\])(?=\w)|(?<=[】）])(?=\w)"
)
_DASH_AT_BRACKET = re.compile(
    r"[\])}][—–….-]{1,4}(?<![\])}][.-])(?=[\w\[({])|\w(?:[—–…]|--|\.\.\.)(?=[\[({])"
)


class Vocabulary:
    """What the tokenizer asks a lexicon. This one has no words."""

    longest_phrase = 1

    def __init__(self, orthography: Orthography = PLAIN) -> None:
        self.orthography = orthography

    def knows(self, word: str) -> bool:
        """With any brackets or colon that it has."""
        return word[-1:] == ":" and ":" in self.orthography.letters and not word.isupper()

    def find(self, word: str) -> str | None:
        """Its headword, whatever its case and the punctuation around it."""
        return None

    def cut(self, word: str) -> list[str]:
        """The words in one that is written without spaces or with clitics."""
        return cut_at_word_ends(word)

    def are_phones(self, symbols: list[str]) -> bool:
        return False


def tokenize(words: Sequence[str], vocabulary: Vocabulary) -> list[Token]:
    """`words` are what spaces part. Each token keeps the punctuation around it."""
    lines = [
        [part for word in line for part in _at_brackets(word, vocabulary)]
        for line in words_by_line(words)
    ]
    tokens = []
    for token in mark_asides(lines, vocabulary.knows, vocabulary.are_phones):
        whole = token.kind not in (WORD, OPTIONAL) or (
            token.text.isascii() and token.text.isalpha()
        )
        tokens += (
            [token]
            if whole
            else [Token(part, token.kind) for part in split_word(token.text, vocabulary)]
        )
    return _with_phrases(tokens, vocabulary)


def spoken_words(words: Sequence[str], vocabulary: Vocabulary) -> list[str]:
    return [token.text for token in tokenize(words, vocabulary) if token.kind not in (NOTE, LABEL)]


def split_word(word: str, vocabulary: Vocabulary) -> list[str]:
    if (
        word[0] + word[-1] == "<>"
        or vocabulary.find(word) is not None
        or trim(word) in ENGLISH_UNITS
    ):
        return [word]
    ends = [
        found.end()
        for found in _PARTING.finditer(word)
        if found[0] not in vocabulary.orthography.letters
    ]
    # Punctuation without letters stays with the word before it, or else with the one after it.
    starts = [
        start
        for start, end in itertools.pairwise([0, *ends, len(word)])
        if any(map(is_letter, word[start:end]))
    ]
    parts = (word[start:end] for start, end in itertools.pairwise([0, *starts[1:], len(word)]))
    return [each for part in parts for each in vocabulary.cut(part)]


def _at_brackets(word: str, vocabulary: Vocabulary) -> list[str]:
    """A note may touch the words around it, or have only a dash between."""
    if word.isalpha() or " " in word or vocabulary.knows(word):
        return [word]
    return _BRACKET.sub(" ", _DASH_AT_BRACKET.sub(r"\g<0> ", word)).split()


def _with_phrases(tokens: list[Token], vocabulary: Vocabulary) -> list[Token]:
    """A headword with spaces is one token, and so is an amount that is not spoken in the order of its parts."""
    at, joined = 0, []
    while at < len(tokens):
        found, length = tokens[at], 1
        numeric = found.text[-1].isdigit()
        for count in range(2, max(vocabulary.longest_phrase, 4 * numeric) + 1):
            if (
                at + count > len(tokens)
                or not tokens[at + count - 1].kind == tokens[at].kind == WORD
            ):
                break
            text = " ".join(token.text for token in tokens[at : at + count])
            if (numeric and is_one_amount(text, vocabulary.orthography.language)) or (
                " " in (vocabulary.find(text) or "")
            ):
                found, length = Token(text), count
        joined.append(found)
        at += length
    return joined
