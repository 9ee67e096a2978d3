"""Finding a written word among a lexicon's headwords."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

from ..text.orthography import PLAIN, Orthography
from ..text.symbols import SYMBOLS, has_spoken_symbol
from ..text.tokenizer import Vocabulary
from ..text.unspaced import cut_at_word_ends, cut_unspaced
from ..text.words import (
    APOSTROPHES,
    fold,
    is_annotation,
    is_letter,
    pieces,
    plain_letter,
    trim,
    without_joiners,
)
from ..types.words import TSHEGS, UNSPACED, ZERO_WIDTH_SPACE
from .foreign_phones import without_stress
from .variants import Variants

_MAX_CHARACTERS = 200
_MAX_PUNCTUATION = 3
_MAX_PHRASE_WORDS = 8
_MAX_CLITICS = 4
_DOTTED = re.compile(r"([^\W\d]\.)+[^\W\d]")
_JOINT = re.compile(r"(?<=\w)['’ʼ‘`´=-](?=\w)")


class Headwords(Vocabulary):
    """With `spelled`, letters serve as phones, so that none of a word's letters may be trimmed away."""

    def __init__(
        self,
        words: Mapping[str, Variants],
        phones: Collection[str],
        orthography: Orthography,
        spelled: bool,
    ) -> None:
        super().__init__(orthography)
        self._words, self._phones, self._spelled = words, frozenset(phones), spelled

    @cached_property
    def _by_folded(self) -> dict[str, str]:
        """The headwords that folding changes. Those who lack ß or ʼ still find a word, unless another is spelled so."""
        words = sorted(word for word in self._words if not (word.isascii() and word.islower()))
        loose = {without_joiners(fold(word)).casefold().replace("ʼ", "'"): word for word in words}
        return loose | {fold(word, self.orthography): word for word in words}

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        return frozenset(fold("".join(set("".join(self._words))), self.orthography))

    @cached_property
    def longest_phrase(self) -> int:  # type: ignore[override]
        spaces = (word.count(" ") for word in self._words) if " " in self._alphabet else [0]
        return min(max(spaces) + 1, _MAX_PHRASE_WORDS)

    def plain(self, word: str) -> str:
        """Folded, and without the contrasts that no headword makes."""
        folded = fold(word, self.orthography)
        return "".join(
            each if each.isascii() or each in self._alphabet else plain_letter(each)
            for each in folded
        )

    def knows(self, word: str) -> bool:
        if self._spelled:
            return super().knows(word)
        return self.in_any_case(word) is not None or (
            word[-1] in ".,;?!"
            and is_annotation(word[:-1])
            and self.in_any_case(word[:-1]) is not None
        )

    def find(self, word: str) -> str | None:
        if word in self._words or len(word) > _MAX_CHARACTERS:
            return word if word in self._words else None
        return next(
            (
                found
                for form in self._trimmed(word)
                if (found := self.in_any_case(form)) is not None
            ),
            None,
        )

    def are_phones(self, symbols: list[str]) -> bool:
        """Or mostly so: a slip among them should not turn them into a note."""
        found = sum(without_stress(each, self._phones) in self._phones for each in symbols)
        return found > 0 and 2 * found >= len(symbols)

    def cut(self, word: str) -> list[str]:
        if self._spelled and len(parts := cut_at_word_ends(word)) > 1:
            return parts
        if UNSPACED.search(word):
            parts = [word] if self.find(word) else cut_unspaced(word, self._is_whole_word)
            return [word] if self._spelled and not all(map(self.find, parts)) else parts
        return (
            self._without_clitics(word, _MAX_CLITICS)
            if _JOINT.search(word) and not self._spelled
            else [word]
        )

    def _is_whole_word(self, word: str) -> bool:
        if word.isascii():
            return bool(self.find(word))
        if word.isalpha():
            return word in self._words
        # A lexicon may list a Tibetan word with or without its last tsheg.
        bare = trim(word).replace(ZERO_WIDTH_SPACE, "")
        return bare in self._words or bare + TSHEGS[0] in self._words

    def parts(self, word: str) -> list[str] | None:
        """One headword, several for a compound, none for bare punctuation, or None for an unknown word."""
        if (whole := self.find(word)) is not None:
            return [whole]
        if is_annotation(trim(word, keep="<>[]{}")) or has_spoken_symbol(word) or is_cut_off(word):
            return None
        if _DOTTED.fullmatch(trim(word)):  # `a.` is the letter's name
            found = [self.find(f"{letter}.") for letter in pieces(word)]
        else:
            found = [self.find(each) for part in self.cut(word) for each in self._pieces(part)]
        return None if None in found else [each for each in found if each is not None]

    def _pieces(self, word: str) -> list[str]:
        own = [word] if self.find(word) else pieces(word.translate(APOSTROPHES), self.orthography)
        return [each for piece in own for each in self.cut(piece)]

    def is_letter_by_letter(self, headword: str) -> bool:
        """As CMUdict has `th` and `'s`, which are said quite otherwise as parts of words."""
        return (
            min(map(len, self._words[headword])) > sum(map(str.isalpha, headword))
            and not self._spelled
        )

    def in_any_case(self, form: str) -> str | None:
        if form in self._words:
            return form
        # Turkish text has foreign words too, whose I is the capital of i.
        forms = [
            fold(form, self.orthography),
            *[fold(form)] * (self.orthography.dotless_i and not self._spelled),
        ]
        for each in forms if form.isascii() else (*forms, self.plain(form), self._unjoined(form)):
            if each in self._words or each in self._by_folded:
                return each if each in self._words else self._by_folded[each]
        return None

    def _unjoined(self, form: str) -> str:
        """Where a lexicon lists the words, a zero-width space may also part the syllables of one."""
        unjoined = without_joiners(self.plain(form))
        return unjoined if self._spelled else unjoined.replace(ZERO_WIDTH_SPACE, "")

    def _trimmed(self, word: str) -> Iterator[str]:
        """With less and less of the punctuation around it."""
        yield word
        keep = SYMBOLS + "-" if has_spoken_symbol(word) else ""
        core = trim(word, keep, self.orthography if self._spelled else PLAIN)
        if not core or is_annotation(word):
            return
        before, _, after = word.partition(core)
        forms = [
            before[len(before) - left :] + core + after[:right]
            for left in range(min(len(before), _MAX_PUNCTUATION) + 1)
            for right in range(min(len(after), _MAX_PUNCTUATION) + 1)
        ]
        if (
            (found := self.in_any_case(core))
            and is_cut_off(word)
            and self.is_letter_by_letter(found)
        ):
            forms.remove(core)
        if before[-1:] in ("[", "<", "{") and after[:1] in ("]", ">", "}"):
            forms = [form for form in forms if form[0] == before[-1]]
        yield from sorted(forms, key=len, reverse=True)
        if re.search(r"[\])]\w|\w[\[(]", core):  # as in [T]he and (be)cause
            yield re.sub(r"[][()]", "", core)

    def _without_clitics(self, word: str, depth: int) -> list[str]:
        """A clitic is a headword that has its apostrophe or hyphen at one end."""
        if not depth or self.find(word) is not None:
            return [word]
        joints = [found.start() for found in _JOINT.finditer(word)][:_MAX_CLITICS]
        for at in joints:
            if self._is_clitic(word[: at + 1]):
                rest = self._without_clitics(word[at + 1 :], depth - 1)
                # In English what comes before an apostrophe is part of a name, unless the rest is a word.
                if self.orthography.language[:2] != "en" or all(map(self.find, rest)):
                    return [word[: at + 1], *rest]
        for at in joints:
            if self._is_clitic(word[at:]):
                return [*self._without_clitics(word[:at], depth - 1), word[at:]]
        return [word]

    def _is_clitic(self, part: str) -> bool:
        found = self.in_any_case(trim(part, keep="'’‘`´=-"))
        if found is None or all(is_letter(each) and each != "ʼ" for each in (found[0], found[-1])):
            return False
        return not self.is_letter_by_letter(found)


def is_cut_off(word: str) -> bool:
    """As in `th- the`."""
    return re.search(r"[^\W\d_][-‐‑][.,?!\"”]*$", word) is not None
