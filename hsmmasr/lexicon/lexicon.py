"""From words as people write them to phone ids."""

from __future__ import annotations

import dataclasses
import unicodedata
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.language.lexicon import Entries
from ..runtime.progress import some
from ..runtime.shared import shared_property
from ..text.asides import Token
from ..text.orthography import PLAIN, Orthography, has_dotless_i, looks_english
from ..text.spoken_forms import spoken_forms
from ..text.symbols import has_spoken_symbol
from ..text.tokenizer import spoken_words, tokenize
from ..text.words import (
    folded_words,
    is_annotation,
    is_letter,
    letters,
    look_like_phones,
    pieces,
    spelling,
    trim,
)
from .foreign_phones import NOISE_NAMES, phone_ids
from .headwords import Headwords
from .letters import base_letter, cut_into_units
from .phones import FIRST_SPEECH, NOISE, NONSPEECH_NAMES
from .variants import Variants, in_sequence

if TYPE_CHECKING:
    from .letter_to_sound import LetterToSound

_MAX_SPOKEN_VARIANTS = 32
UNKNOWN_WORD: Variants = {(NOISE,): 1.0}


@dataclass(frozen=True)
class Lexicon:
    """`units` is `dictionary`; `letters`, where any word can be spelled; or `phones`, where words are phones.

    `counts` says how often training heard each word, and `pauses` how likely a pause is after it. `language` is
    a code, if the user gave one. `phone_names` has a pronunciation's stress digits, where the phones lack them.
    """

    phones: tuple[str, ...]
    words: Mapping[str, Variants]
    units: str = "dictionary"
    counts: dict[str, int] = field(default_factory=dict)
    pauses: dict[str, float] = field(default_factory=dict)
    language: str = ""
    phone_names: dict[str, dict[tuple[int, ...], tuple[str, ...]]] = field(default_factory=dict)

    @classmethod
    def from_entries(
        cls, entries: Entries, silence: Sequence[str], units: str = "dictionary"
    ) -> Lexicon:
        names = {phone for variants in entries.values() for phones in variants for phone in phones}
        noise = NOISE_NAMES if units == "dictionary" else ()
        phones = (*NONSPEECH_NAMES, *sorted(names - {*silence, *NONSPEECH_NAMES, *noise}))
        return cls(phones, {}, units).extended(entries, silence)

    def extended(self, entries: Entries, silence: Sequence[str]) -> Lexicon:
        """With these words added, or their pronunciations replaced, whatever their letter case."""
        names = {phone for variants in entries.values() for phones in variants for phone in phones}
        ids = phone_ids(names, self.phones)
        if strange := names - {*ids, *silence, NONSPEECH_NAMES[0]}:
            raise HsmmasrError(f"has phones that the model lacks: {some(sorted(strange))}")
        stressed = {
            name for name, phone in ids.items() if phone != NOISE and name != self.phones[phone]
        }
        added: dict[str, Variants] = {}
        phone_names = dict(self.phone_names)
        for word, variants in entries.items():
            own: Variants = {}
            for written, probability in variants.items():
                spoken = tuple(name for name in written if name in ids)
                own.setdefault(phones := tuple(map(ids.__getitem__, spoken)), probability)
                if not stressed.isdisjoint(spoken):
                    phone_names[word] = {phones: spoken} | phone_names.get(word, {})
            # HTK-style lexicons list a word with and without a pause; only a word that is nothing else is silent.
            added[word] = {phones: p for phones, p in own.items() if phones} or own
        for word in entries if self.words and self.units != "phones" else ():
            if (other := self.index.in_any_case(word)) is not None and other not in added:
                added[other], phone_names[other] = added[word], phone_names.get(word, {})
        return dataclasses.replace(self.with_words(added), phone_names=phone_names)

    def with_words(self, changes: dict[str, Variants]) -> Lexicon:
        words = ChainMap(changes, self.words) if self.words else changes  # type: ignore[arg-type]
        return dataclasses.replace(self, words=words) if changes else self

    @cached_property
    def orthography(self) -> Orthography:
        text = "".join(self.words)
        language = self.language or "en" * looks_english(self.words, text)
        if self.units == "letters":
            signs = {
                each
                for each in "".join(self.phones[FIRST_SPEECH:])
                if each.isdecimal() or not is_letter(each)
            }
        else:
            signs = {":"} if text.count(":") > len(self.words) / 100 else set()
        return Orthography(language, "".join(sorted(signs)), has_dotless_i(text, language))

    @shared_property
    def index(self) -> Headwords:
        return Headwords(
            self.words, self.phones[FIRST_SPEECH:], self.orthography, self.units == "letters"
        )

    @shared_property
    def letter_to_sound(self) -> LetterToSound:
        from .letter_to_sound import LetterToSound

        words = (
            (spelling(word, self.orthography), each)
            for word, each in self.words.items()
            if not is_annotation(word)
        )
        return LetterToSound(
            ((word, phones) for word, variants in words for phones in variants), len(self.phones)
        )

    def tokens(self, words: Sequence[str]) -> list[Token]:
        """Of a transcript as it is written. One of phones has no punctuation and no notes."""
        return list(map(Token, words)) if self.units == "phones" else tokenize(words, self.index)

    def spoken(self, words: Sequence[str]) -> list[str]:
        """Without speaker labels, time stamps and notes."""
        return list(words) if self.units == "phones" else spoken_words(words, self.index)

    def headword(self, word: str) -> str | None:
        """The lexicon's spelling of `word`: exact, then without regard to case and surrounding punctuation."""
        if word in self.words:
            return word
        return None if self.units == "phones" else self.index.find(word)

    def headwords(self, word: str) -> list[str] | None:
        """One headword, several for a compound, none for bare punctuation, or None for an unknown word."""
        if word in self.words:
            return [word]
        if self.units != "phones":
            return self.index.parts(word)
        parts = pieces(word)
        symbolic = is_annotation(word) or (
            not parts and any(unicodedata.category(each)[0] == "S" for each in word)
        )
        return None if symbolic or not all(part in self.words for part in parts) else parts

    def pronounce(self, word: str) -> Variants | None:
        """Numerals and symbols have all their spoken forms, and `{M IH S T}` is phones."""
        parts = self.headwords(word)
        if parts is not None:
            return (
                self.words[parts[0]]
                if len(parts) == 1
                else in_sequence([self.words[part] for part in parts])
            )
        if symbols := phones_in_braces(word):
            ids = phone_ids(symbols, self.phones)
            return (
                {tuple(ids[each] for each in symbols): 1.0} if ids.keys() == set(symbols) else None
            )
        spelled = self._spell(word) if self.units == "letters" else None
        if self.units == "phones" or (spelled and not has_spoken_symbol(word)):
            return spelled
        return self.pronounce_forms(spoken_forms(word, self.orthography.language)) or spelled

    def pronounce_forms(
        self, forms: Sequence[str], guess: Callable[[str], Variants] | None = None
    ) -> Variants:
        """Of any of these phrases. Each gets its first pronunciation in before any gets its second."""

        def said(word: str) -> Variants:
            if parts := self._headwords_of_form(word):
                return in_sequence([self.words[part] for part in parts])
            whole = word.replace("\xad", "")
            return (self._spell(whole) if self.units == "letters" else guess and guess(whole)) or {}

        words = {word: said(word) for word in {word for form in forms for word in form.split()}}
        own = [list(in_sequence([words[word] for word in form.split()])) for form in forms]
        ranked = sorted(
            ((rank, phones) for each in own for rank, phones in enumerate(each)),
            key=lambda each: each[0],
        )
        return {phones: 1.0 for _, phones in ranked[:_MAX_SPOKEN_VARIANTS] if phones}

    def _headwords_of_form(self, word: str) -> list[str] | None:
        """A compound numeral may be there whole or in parts, and `a.` is the name of the letter."""
        if len(word) == 1 and word.isupper():
            return self.headwords(f"{word}.")
        whole = self.headwords(word.replace("\xad", ""))
        return whole or (
            self.headwords(word.replace("\xad", "-")) if self.units == "dictionary" else None
        )

    def _in_words(self, word: str) -> list[str] | None:
        """The headwords of a numeral's or a symbol's likeliest form."""
        for form in spoken_forms(word, self.orthography.language) if self.units != "phones" else ():
            parts = [self._headwords_of_form(each) for each in form.split()]
            if all(parts):
                return [part for each in parts for part in each or ()]
        return None

    def letters(self, word: str) -> tuple[str, ...]:
        """Those that it is spelled with here: one that no headword has gives way to its plain form."""
        return letters(self.index.plain(word), self.orthography)

    def canonical(self, words: Iterable[str]) -> list[str]:
        """A transcript as a recognizer with this lexicon would write it."""
        result = []
        for word in words:
            parts = self.headwords(word)
            parts = self._in_words(word) if parts is None else parts
            if parts is not None:
                result += [part for part in parts if any(self.words[part])]
            elif self.units == "letters" and self.letters(word):
                result += [
                    self.headword(each) or self.cased(each)
                    for each in folded_words([word], self.orthography)
                ]
            else:
                result.append(word)
        return result

    def cased(self, letters: str) -> str:
        """In capitals, if all the words are."""
        return self.orthography.upper(letters) if self._capitals else letters

    @cached_property
    def _capitals(self) -> bool:
        return all(word == word.upper() for word in self.words)

    def _spell(self, word: str) -> Variants | None:
        """An accented letter that training never saw sounds like its base."""
        units = cut_into_units(self.letters(word), self.phones[FIRST_SPEECH:])
        own = [each if each in self.phones else base_letter(each) for each in units]
        return (
            {tuple(map(self.phones.index, own)): 1.0}
            if own and set(own) <= set(self.phones)
            else None
        )

    def with_units(self, joined: Collection[str]) -> Lexicon:
        """A lexicon of letters in which these runs of letters are phones too."""
        units = {*self.phones[FIRST_SPEECH:], *joined}
        entries = {word: {cut_into_units(self.letters(word), units): 1.0} for word in self.words}
        # A letter that now occurs only in runs stays, for the sake of words to come.
        phones = (
            *NONSPEECH_NAMES,
            *sorted(
                {unit for each in entries.values() for unit in next(iter(each))}
                | {unit for unit in units if len(unit) == 1}
            ),
        )
        return dataclasses.replace(self, phones=phones, words={}).extended(entries, ())


def phones_in_braces(word: str) -> list[str]:
    inside = trim(word, keep="{}")
    return inside[1:-1].split() if inside[:1] + inside[-1:] == "{}" else []


def are_phone_transcripts(tokens: Iterable[str], units: str, silence: Sequence[str]) -> bool:
    return units == "phones" or (
        units == "auto" and look_like_phones(each for each in tokens if each not in silence)
    )


def lexicon_from_transcripts(
    tokens: Sequence[str], units: str, silence: Sequence[str], orthography: Orthography = PLAIN
) -> Lexicon:
    """For a corpus that has no lexicon: its tokens are phones already, or their letters stand in for phones."""
    if are_phone_transcripts(tokens, units, silence):
        return Lexicon.from_entries(
            {token: {(token,): 1.0} for token in sorted(set(tokens))}, silence, "phones"
        )
    distinct = {token for token in set(tokens) if not is_annotation(token)}
    unspelled = (
        token for token in distinct if has_spoken_symbol(token) or not letters(token, orthography)
    )
    said = [
        form.replace("\xad", "")
        for token in unspelled
        for form in spoken_forms(token, orthography.language)[:1]
    ]
    words = sorted(set(folded_words([*distinct, *said], orthography)))
    upper = all(token == token.upper() for token in distinct)
    spellings = {word: letters(word, orthography) for word in words}
    entries = {
        orthography.upper(word) if upper else word: {own: 1.0}
        for word, own in spellings.items()
        if own
    }
    return Lexicon.from_entries(entries, (), "letters")
