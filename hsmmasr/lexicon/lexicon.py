"""From words as people write them to phone ids."""

from __future__ import annotations

import dataclasses
import itertools
import math
import unicodedata
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.language.lexicon import Entries
from ..runtime.progress import some
from ..text.words import (
    APOSTROPHES,
    fold,
    folded_words,
    is_annotation,
    letters,
    look_like_phones,
    pieces,
    spelling,
    trim,
)
from .letters import base_letter, cut_into_units
from .phones import FIRST_SPEECH, NOISE, NONSPEECH_NAMES

if TYPE_CHECKING:
    from .letter_to_sound import LetterToSound

# Phone ids -> probability. No phones at all make a silent word.
Variants = dict[tuple[int, ...], float]

_MAX_COMPOUND_VARIANTS = 4
UNKNOWN_WORD: Variants = {(NOISE,): 1.0}


@dataclass(frozen=True)
class Lexicon:
    """`units` is `dictionary`; `letters`, where any word can be spelled; or `phones`, where words are phones.

    `counts` says how often training heard each word, and `pauses` how likely a pause is after it.
    """

    phones: tuple[str, ...]
    words: Mapping[str, Variants]
    units: str = "dictionary"
    counts: dict[str, int] = field(default_factory=dict)
    pauses: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_entries(cls, entries: Entries, silence: Sequence[str], units: str = "dictionary") -> Lexicon:
        names = {phone for variants in entries.values() for phones in variants for phone in phones}
        phones = (*NONSPEECH_NAMES, *sorted(names - {*silence, *NONSPEECH_NAMES}))
        return cls(phones, {}, units).extended(entries, silence)

    def extended(self, entries: Entries, silence: Sequence[str]) -> Lexicon:
        """With these words added, or their pronunciations replaced."""
        ids = {name: index for index, name in enumerate(self.phones)}
        silent = {*silence, NONSPEECH_NAMES[0]} - set(self.phones[FIRST_SPEECH:])
        strange = {phone for variants in entries.values() for phones in variants for phone in phones} - {*ids, *silent}
        if strange:
            raise HsmmasrError(f"has phones that the model lacks: {some(sorted(strange))}")
        added = {
            word: {tuple(ids[name] for name in phones if name not in silent): p for phones, p in variants.items()}
            for word, variants in entries.items()
        }
        # HTK-style lexicons list a word with and without a pause; only a word that is nothing else is silent.
        added = {word: {phones: p for phones, p in each.items() if phones} or each for word, each in added.items()}
        return self.with_words(added)

    def with_words(self, changes: dict[str, Variants]) -> Lexicon:
        words = ChainMap(changes, self.words) if self.words else changes  # type: ignore[arg-type]
        return dataclasses.replace(self, words=words) if changes else self

    @cached_property
    def _folded(self) -> dict[str, str]:
        """The words that folding may change, by their folded form."""
        return {
            fold(word): word for word in sorted(word for word in self.words if not (word.isascii() and word.islower()))
        }

    @cached_property
    def letter_to_sound(self) -> LetterToSound:
        from .letter_to_sound import LetterToSound

        words = ((spelling(word), variants) for word, variants in self.words.items() if not is_annotation(word))
        return LetterToSound(((word, phones) for word, variants in words for phones in variants), len(self.phones))

    def headword(self, word: str) -> str | None:
        """The lexicon's spelling of `word`: exact, then without regard to case and surrounding punctuation."""
        if word in self.words:
            return word
        if self.units == "phones":
            return None
        for form in (word,) if is_annotation(word) else (word, trim(word, keep="'’"), trim(word)):
            folded = fold(form)
            if form in self.words or folded in self.words:
                return form if form in self.words else folded
            if folded in self._folded:
                return self._folded[folded]
        return None

    def headwords(self, word: str) -> list[str] | None:
        """One headword, several for a compound, none for bare punctuation, or None for an unknown word."""
        if (whole := self.headword(word)) is not None:
            return [whole]
        if is_annotation(word) or (not trim(word) and any(unicodedata.category(each)[0] == "S" for each in word)):
            return None
        parts = [self.headword(piece) for piece in pieces(word.translate(APOSTROPHES))]
        return None if None in parts else [part for part in parts if part is not None]

    def pronounce(self, word: str) -> Variants | None:
        parts = self.headwords(word)
        if parts is None:
            return self._spell(word) if self.units == "letters" else None
        if len(parts) == 1:
            return self.words[parts[0]]
        combinations = itertools.product(*(self.words[part].items() for part in parts))
        return {
            tuple(phone for phones, _ in combination for phone in phones): math.prod(p for _, p in combination)
            for combination in itertools.islice(combinations, _MAX_COMPOUND_VARIANTS)
        }

    def canonical(self, words: Iterable[str]) -> list[str]:
        """A transcript as a recognizer with this lexicon would write it."""
        result = []
        for word in words:
            parts = self.headwords(word)
            if parts is not None:
                result += [part for part in parts if any(self.words[part])]
            elif self.units == "letters" and letters(word):
                result += [self.headword(piece) or self.cased(piece) for piece in folded_words([word])]
            else:
                result.append(word)
        return result

    def cased(self, letters: str) -> str:
        """In capitals, if all the words are."""
        return letters.upper() if self._capitals else letters

    @cached_property
    def _capitals(self) -> bool:
        return all(word == word.upper() for word in self.words)

    def _spell(self, word: str) -> Variants | None:
        """An accented letter that training never saw sounds like its base."""
        units = cut_into_units(letters(word), self.phones[FIRST_SPEECH:])
        own = [each if each in self.phones else base_letter(each) for each in units]
        return {tuple(map(self.phones.index, own)): 1.0} if own and set(own) <= set(self.phones) else None

    def with_units(self, joined: Collection[str]) -> Lexicon:
        """A lexicon of letters in which these runs of letters are phones too."""
        units = {*self.phones[FIRST_SPEECH:], *joined}
        entries = {word: {cut_into_units(letters(word), units): 1.0} for word in self.words}
        # A letter that now occurs only in runs stays, for the sake of words to come.
        phones = (
            *NONSPEECH_NAMES,
            *sorted(
                {unit for each in entries.values() for unit in next(iter(each))}
                | {unit for unit in units if len(unit) == 1}
            ),
        )
        return dataclasses.replace(self, phones=phones, words={}).extended(entries, ())


def lexicon_from_transcripts(tokens: Sequence[str], units: str, silence: Sequence[str]) -> Lexicon:
    """For a corpus that has no lexicon: its tokens are phones already, or their letters stand in for phones."""
    if units == "phones" or (units == "auto" and look_like_phones(token for token in tokens if token not in silence)):
        return Lexicon.from_entries({token: {(token,): 1.0} for token in sorted(set(tokens))}, silence, "phones")
    words = sorted({trim(piece) for token in set(tokens) if not is_annotation(token) for piece in pieces(fold(token))})
    upper = all(token == token.upper() for token in set(tokens))
    entries = {word.upper() if upper else word: {letters(word): 1.0} for word in words if letters(word)}
    return Lexicon.from_entries(entries, (), "letters")
