"""Find a word as people write it among a lexicon's headwords.

The written word may differ from the headword in letter case, in accents, and in the punctuation
around it. It may also stand for several headwords: a compound, a word with clitics such as
`l'homme`, or a stretch of a script that has no spaces.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

from ..text.orthography import PLAIN_ORTHOGRAPHY, Orthography
from ..text.symbols import SYMBOLS, has_spoken_symbol
from ..text.tokenizer import Vocabulary
from ..text.unspaced import cut_at_word_ends, cut_unspaced
from ..text.words import (
    APOSTROPHES,
    fold_case,
    is_annotation,
    is_letter,
    plain_letter,
    split_at_punctuation,
    trim_punctuation,
    without_joiners,
)
from ..types.words import TSHEGS, UNSPACED, ZERO_WIDTH_SPACE
from .phones import without_stress
from .pronunciations import Variants

# The next four limits bound the work that one written word can cause.
# A longer word is found only if it is listed exactly as it is written.
_MAX_CHARACTERS = 200
# A headword is looked for with up to this many of the marks on either side of the word.
_MAX_PUNCTUATION = 3
# A headword with spaces in it is matched over up to this many written words.
_MAX_PHRASE_WORDS = 8
# Up to this many clitics are split off one word.
_MAX_CLITICS = 4

# Letters with dots between them, as in "U.S.A".
_DOTTED_INITIALS = re.compile(r"([^\W\d]\.)+[^\W\d]")
# An apostrophe, a hyphen or the like inside a word, where a clitic may be joined on.
_JOINT = re.compile(r"(?<=\w)['’ʼ‘`´=-](?=\w)")
# A bracket inside a word, as in "[T]he" and "(be)cause".
_INNER_BRACKET = re.compile(r"[\])]\w|\w[\[(]")
_ANY_BRACKET = re.compile(r"[][()]")
_HYPHEN_AT_END = re.compile(r"[^\W\d_][-‐‑][.,?!\"”]*$")


class Headwords(Vocabulary):
    """An index of a lexicon's headwords, which also answers the tokenizer's questions.

    Args:
        words: The pronunciations of each headword.
        phones: The names of the phones of speech.
        orthography: The conventions of the lexicon's language.
        letters_are_phones: Whether words are pronounced as they are spelled. None of a word's
            letters may then be trimmed away.
    """

    def __init__(
        self,
        words: Mapping[str, Variants],
        phones: Collection[str],
        orthography: Orthography,
        *,
        letters_are_phones: bool,
    ) -> None:
        super().__init__(orthography)
        self._words = words
        self._phones = frozenset(phones)
        self._letters_are_phones = letters_are_phones

    @cached_property
    def longest_phrase(self) -> int:  # type: ignore[override]
        """The most words that the tokenizer should try to join into one headword."""
        if " " not in self._alphabet:
            return 1
        most_spaces = max(word.count(" ") for word in self._words)
        return min(most_spaces + 1, _MAX_PHRASE_WORDS)

    def knows(self, word: str) -> bool:
        """Return whether the word is listed together with any brackets or colon that it has."""
        if self._letters_are_phones:
            return super().knows(word)
        if self.find_in_any_case(word) is not None:
            return True

        # An annotation such as "[noise]" may have a mark of punctuation after it.
        if word[-1] in ".,;?!" and is_annotation(word[:-1]):
            return self.find_in_any_case(word[:-1]) is not None
        return False

    def are_phones(self, symbols: list[str]) -> bool:
        """Return whether at least half of the symbols are phones.

        A slip among phones should not turn them into a note.
        """
        phones = [name for name in symbols if without_stress(name, self._phones) in self._phones]
        return len(phones) > 0 and 2 * len(phones) >= len(symbols)

    def find(self, word: str) -> str | None:
        """Return a word's headword, whatever its letter case and the punctuation around it."""
        if word in self._words:
            return word
        if len(word) > _MAX_CHARACTERS:
            return None

        for form in self._trimmed_forms(word):
            headword = self.find_in_any_case(form)
            if headword is not None:
                return headword
        return None

    def find_in_any_case(self, form: str) -> str | None:
        """Return the headword that differs from a form at most in case, accents and joiners."""
        if form in self._words:
            return form

        candidates = [fold_case(form, self.orthography)]
        if self.orthography.dotless_i and not self._letters_are_phones:
            # Turkish text has foreign words too, whose I is the capital of i.
            candidates.append(fold_case(form))
        if not form.isascii():
            candidates += [self.plain_form(form), self._unjoined_form(form)]

        for candidate in candidates:
            if candidate in self._words:
                return candidate
            if candidate in self._by_folded_form:
                return self._by_folded_form[candidate]
        return None

    def find_parts(self, word: str) -> list[str] | None:
        """Return the headwords that a written word consists of, or None if it is unknown.

        A compound has several, and bare punctuation has none.
        """
        headword = self.find(word)
        if headword is not None:
            return [headword]
        if (
            is_annotation(trim_punctuation(word, keep="<>[]{}"))
            or has_spoken_symbol(word)
            or is_cut_off(word)
        ):
            return None

        if _DOTTED_INITIALS.fullmatch(trim_punctuation(word)):
            # A lexicon lists the name of a letter as "a.".
            parts = [f"{letter}." for letter in split_at_punctuation(word)]
        else:
            parts = []
            for part in self.cut(word):
                parts += self._split_compound(part)

        headwords = []
        for part in parts:
            headword = self.find(part)
            if headword is None:
                return None
            headwords.append(headword)
        return headwords

    def cut(self, word: str) -> list[str]:
        """Return the words in one that is written without spaces or with clitics."""
        if self._letters_are_phones:
            parts = cut_at_word_ends(word)
            if len(parts) > 1:
                return parts

        if UNSPACED.search(word):
            return self._cut_unspaced(word)
        if _JOINT.search(word) and not self._letters_are_phones:
            return self._split_clitics(word, _MAX_CLITICS)
        return [word]

    def plain_form(self, word: str) -> str:
        """Return a word in folded case, with a plain letter for each that no headword has."""
        return "".join(
            char if char.isascii() or char in self._alphabet else plain_letter(char)
            for char in fold_case(word, self.orthography)
        )

    @cached_property
    def _by_folded_form(self) -> dict[str, str]:
        """The headwords that folding may change, by their folded forms.

        A looser form serves writers who lack ß or ʼ, unless another headword is spelled that way.
        """
        words = sorted(word for word in self._words if not (word.isascii() and word.islower()))
        loose = {
            without_joiners(fold_case(word)).casefold().replace("ʼ", "'"): word for word in words
        }
        strict = {fold_case(word, self.orthography): word for word in words}
        return loose | strict

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        """The characters of all the headwords, in folded case."""
        characters = set("".join(self._words))
        return frozenset(fold_case("".join(characters), self.orthography))

    def _unjoined_form(self, form: str) -> str:
        """Return the plain form without invisible joiners."""
        unjoined = without_joiners(self.plain_form(form))
        if self._letters_are_phones:
            return unjoined
        # Where a lexicon lists the words, a zero-width space may also part the syllables of one.
        return unjoined.replace(ZERO_WIDTH_SPACE, "")

    def _trimmed_forms(self, word: str) -> Iterator[str]:
        """Yield a word with less and less of the punctuation around it."""
        yield word

        spoken_marks = SYMBOLS + "-" if has_spoken_symbol(word) else ""
        orthography = self.orthography if self._letters_are_phones else PLAIN_ORTHOGRAPHY
        core = trim_punctuation(word, spoken_marks, orthography)
        if not core or is_annotation(word):
            return

        before, _, after = word.partition(core)
        forms = []
        for left in range(min(len(before), _MAX_PUNCTUATION) + 1):
            for right in range(min(len(after), _MAX_PUNCTUATION) + 1):
                forms.append(before[len(before) - left :] + core + after[:right])

        # A word that was cut off, such as "th-", is not the initialism with the same letters.
        headword = self.find_in_any_case(core)
        if headword and is_cut_off(word) and self._is_read_letter_by_letter(headword):
            forms.remove(core)

        # A word in brackets keeps them, so that "[noise]," is not taken for the word "noise".
        if before.endswith(("[", "<", "{")) and after.startswith(("]", ">", "}")):
            forms = [form for form in forms if form[0] == before[-1]]

        yield from sorted(forms, key=len, reverse=True)
        if _INNER_BRACKET.search(core):
            yield _ANY_BRACKET.sub("", core)

    def _is_read_letter_by_letter(self, headword: str) -> bool:
        """Return whether every pronunciation has more phones than the headword has letters.

        CMUdict has `th` and `'s` in this way, and they sound quite different as parts of words.
        """
        fewest_phones = min(map(len, self._words[headword]))
        letter_count = len([char for char in headword if char.isalpha()])
        return fewest_phones > letter_count and not self._letters_are_phones

    def _split_compound(self, word: str) -> list[str]:
        """Split a word at its inner punctuation unless it is listed, and cut each piece."""
        if self.find(word):
            return self.cut(word)

        parts = []
        for piece in split_at_punctuation(word.translate(APOSTROPHES), self.orthography):
            parts += self.cut(piece)
        return parts

    def _cut_unspaced(self, text: str) -> list[str]:
        """Cut text in a script without spaces into words."""
        if self.find(text):
            return [text]

        parts = cut_unspaced(text, self._is_whole_word)
        if self._letters_are_phones and not all(map(self.find, parts)):
            return [text]
        return parts

    def _is_whole_word(self, word: str) -> bool:
        if word.isascii():
            return bool(self.find(word))
        if word.isalpha():
            return word in self._words

        # A lexicon may list a Tibetan word with or without its last tsheg (syllable dot).
        bare = trim_punctuation(word).replace(ZERO_WIDTH_SPACE, "")
        return bare in self._words or bare + TSHEGS[0] in self._words

    def _split_clitics(self, word: str, max_clitics: int) -> list[str]:
        """Split clitics off a word's front, and then off its back, until the rest is listed."""
        if max_clitics == 0 or self.find(word) is not None:
            return [word]
        joints = [match.start() for match in _JOINT.finditer(word)][:_MAX_CLITICS]

        for joint in joints:
            proclitic = word[: joint + 1]
            if self._is_clitic(proclitic):
                rest = self._split_clitics(word[joint + 1 :], max_clitics - 1)
                # In English, what comes before an apostrophe is part of a name, unless the rest is
                # a word.
                if not self.orthography.language.startswith("en") or all(map(self.find, rest)):
                    return [proclitic, *rest]

        for joint in joints:
            enclitic = word[joint:]
            if self._is_clitic(enclitic):
                return [*self._split_clitics(word[:joint], max_clitics - 1), enclitic]
        return [word]

    def _is_clitic(self, part: str) -> bool:
        """Return whether this is a headword that has its apostrophe or hyphen at one end."""
        headword = self.find_in_any_case(trim_punctuation(part, keep="'’‘`´=-"))
        if headword is None:
            return False

        # Unicode counts the apostrophe ʼ as a letter.
        has_joint = any(not is_letter(char) or char == "ʼ" for char in (headword[0], headword[-1]))
        return has_joint and not self._is_read_letter_by_letter(headword)


def is_cut_off(word: str) -> bool:
    """Return whether a word was broken off, as the first one is in `th- the`."""
    return _HYPHEN_AT_END.search(word) is not None
