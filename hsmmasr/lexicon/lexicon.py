"""The lexicon, which turns words as people write them into phone ids."""

from __future__ import annotations

import dataclasses
import itertools
import unicodedata
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.language.lexicon import LexiconEntries
from ..runtime.progress import abridged_list
from ..runtime.threads import shared_property
from ..text.asides import Token
from ..text.orthography import (
    PLAIN_ORTHOGRAPHY,
    Orthography,
    has_dotless_i,
    language_code,
    looks_english,
)
from ..text.spoken_forms import spoken_forms
from ..text.symbols import has_spoken_symbol
from ..text.tokenizer import spoken_words, tokenize
from ..text.words import (
    decomposed_spelling,
    folded_words,
    is_annotation,
    is_letter,
    letters_of,
    look_like_phones,
    split_at_punctuation,
    trim_punctuation,
)
from .headwords import Headwords
from .letters import base_letter, cut_into_units
from .phones import FIRST_SPEECH, NOISE, NOISE_NAMES, NONSPEECH_NAMES, SILENCE, phone_ids
from .pronunciations import Variants, concatenate_variants

if TYPE_CHECKING:
    from .letter_to_sound import LetterToSound

# A word without a pronunciation is modelled as spoken noise.
UNKNOWN_WORD: Variants = {(NOISE,): 1.0}

# A numeral or a symbol gets at most this many pronunciations, over all its spoken forms.
_MAX_SPOKEN_VARIANTS = 32
# The colon counts as a letter if the headwords have more than one in this many words.
_WORDS_PER_COLON = 100
# In the spoken form of a numeral, this marks the joints of a compound that is written as one word.
_SOFT_HYPHEN = "\xad"


class LackingPhonesError(HsmmasrError):
    """A lexicon's entries use phones that the model lacks. This class is internal."""


@dataclass(frozen=True)
class Lexicon:
    """A set of phones, and the pronunciations of words in them.

    Attributes:
        phones: The name of each phone id.
        words: The pronunciations of each headword.
        units: `dictionary` if the pronunciations are listed, `letters` if the phones are letters so
            that any word can be spelled, or `phones` if the words are themselves phones.
        counts: How often each word occurred in training.
        pauses: The probability of a pause after each word, where training has estimated it.
        language: The language's code, if the user gave one.
        phone_names: For a word and one of its pronunciations, the phones' names with the stress
            digits that `phones` lack.
    """

    phones: tuple[str, ...]
    words: Mapping[str, Variants]
    units: str = "dictionary"
    counts: dict[str, int] = field(default_factory=dict)
    pauses: dict[str, float] = field(default_factory=dict)
    language: str = ""
    phone_names: dict[str, dict[tuple[int, ...], tuple[str, ...]]] = field(default_factory=dict)

    # Making and extending a lexicon

    @classmethod
    def from_entries(
        cls, entries: LexiconEntries, silence: Sequence[str], units: str = "dictionary"
    ) -> Lexicon:
        """Make a lexicon from a file's entries, in which the phones in `silence` mean a pause."""
        nonspeech = {*silence, *NONSPEECH_NAMES}
        if units == "dictionary":
            nonspeech.update(NOISE_NAMES)

        phones = (*NONSPEECH_NAMES, *sorted(_phones_used(entries) - nonspeech))
        return cls(phones=phones, words={}, units=units).extended(entries, silence)

    def extended(self, entries: LexiconEntries, silence: Sequence[str]) -> Lexicon:
        """Return a lexicon with these entries added. They replace words in any letter case.

        Raises:
            LackingPhonesError: The entries use phones that this lexicon lacks.
        """
        names = _phones_used(entries)
        ids = phone_ids(names, self.phones)
        missing = names - {*ids, *silence, NONSPEECH_NAMES[SILENCE]}
        if missing:
            listing = abridged_list(sorted(missing))
            raise LackingPhonesError(f"has phones that the model lacks: {listing}")

        stressed_names = {
            name for name, phone in ids.items() if phone != NOISE and name != self.phones[phone]
        }

        added: dict[str, Variants] = {}
        phone_names = dict(self.phone_names)
        for word, listed in entries.items():
            variants: Variants = {}
            for written, probability in listed.items():
                without_pauses = tuple(name for name in written if name in ids)
                phones = tuple(ids[name] for name in without_pauses)
                variants.setdefault(phones, probability)
                if not stressed_names.isdisjoint(without_pauses):
                    phone_names[word] = {phones: without_pauses} | phone_names.get(word, {})

            # HTK-style lexicons list a word with and without a pause. Only a word that is nothing
            # but a pause is silent.
            if len(variants) > 1:
                variants.pop((), None)
            added[word] = variants

        # A headword that differs from a new word only in case takes the new pronunciations too.
        if self.words and self.units != "phones":
            for word in entries:
                headword = self.index.find_in_any_case(word)
                if headword is not None and headword not in added:
                    added[headword] = added[word]
                    phone_names[headword] = phone_names.get(word, {})

        return dataclasses.replace(self.with_words(added), phone_names=phone_names)

    def with_words(self, changes: dict[str, Variants]) -> Lexicon:
        """Return a lexicon with these words added or replaced. The other words are not copied."""
        if not changes:
            return self
        if not self.words:
            return dataclasses.replace(self, words=changes)
        words = ChainMap(changes, self.words)  # type: ignore[arg-type]
        return dataclasses.replace(self, words=words)

    def with_units(self, joined: Collection[str]) -> Lexicon:
        """Return a lexicon of letters in which these runs of letters are phones too."""
        units = {*self.phones[FIRST_SPEECH:], *joined}
        entries = {word: {cut_into_units(self.letters(word), units): 1.0} for word in self.words}

        # A letter that now occurs only in runs stays a phone, for the sake of words to come.
        single_letters = {unit for unit in units if len(unit) == 1}
        phones = (*NONSPEECH_NAMES, *sorted(_phones_used(entries) | single_letters))
        return dataclasses.replace(self, phones=phones, words={}).extended(entries, ())

    # What is derived from the words on first use

    @cached_property
    def orthography(self) -> Orthography:
        """The conventions of the lexicon's writing, as far as its headwords show them."""
        text = "".join(self.words)
        language = self.language
        if not language:
            language = "en" if looks_english(self.words, text) else ""

        # Digits and marks of punctuation may serve as letters.
        signs = set()
        if self.units == "letters":
            characters = "".join(self.phones[FIRST_SPEECH:])
            signs = {char for char in characters if char.isdecimal() or not is_letter(char)}
        elif text.count(":") > len(self.words) / _WORDS_PER_COLON:
            signs = {":"}

        return Orthography(language, "".join(sorted(signs)), has_dotless_i(text, language))

    @shared_property
    def index(self) -> Headwords:
        """The index that finds written words among the headwords."""
        return Headwords(
            self.words,
            self.phones[FIRST_SPEECH:],
            self.orthography,
            letters_are_phones=self.units == "letters",
        )

    @shared_property
    def letter_to_sound(self) -> LetterToSound:
        """The model that guesses pronunciations, trained on this lexicon's words."""
        from .letter_to_sound import LetterToSound  # This loads Numba.

        return LetterToSound(self._letter_to_sound_examples(), len(self.phones))

    def _letter_to_sound_examples(self) -> Iterator[tuple[Sequence[str], tuple[int, ...]]]:
        for word, variants in self.words.items():
            if not is_annotation(word):
                characters = decomposed_spelling(word, self.orthography)
                for phones in variants:
                    yield characters, phones

    @cached_property
    def _is_in_capitals(self) -> bool:
        return all(word == word.upper() for word in self.words)

    # From written text to words

    def tokens(self, words: Sequence[str]) -> list[Token]:
        """Tokenize a transcript as it is written. One of phones has no punctuation and no notes."""
        if self.units == "phones":
            return [Token(word) for word in words]
        return tokenize(words, self.index)

    def spoken(self, words: Sequence[str]) -> list[str]:
        """Return a transcript's words without its speaker labels, time stamps and notes."""
        if self.units == "phones":
            return list(words)
        return spoken_words(words, self.index)

    def headword(self, word: str) -> str | None:
        """Return the lexicon's spelling of a word, or None if it lacks the word.

        An exact match comes first. Then letter case and surrounding punctuation are disregarded.
        """
        if word in self.words:
            return word
        if self.units == "phones":
            return None
        return self.index.find(word)

    def headwords(self, word: str) -> list[str] | None:
        """Return the headwords that a written word consists of, or None if it is unknown.

        A compound has several, and bare punctuation has none.
        """
        if word in self.words:
            return [word]
        if self.units != "phones":
            return self.index.find_parts(word)

        if is_annotation(word):
            return None
        parts = split_at_punctuation(word)
        if not parts and any(unicodedata.category(char).startswith("S") for char in word):
            return None  # A symbol, unlike punctuation, may stand for a sound.
        return parts if all(part in self.words for part in parts) else None

    def canonical(self, words: Iterable[str]) -> list[str]:
        """Return a transcript as a recognizer with this lexicon would write it."""
        canonical_words = []
        for word in words:
            headwords = self.headwords(word)
            if headwords is None:
                headwords = self._headwords_when_spoken(word)

            if headwords is not None:
                canonical_words += [name for name in headwords if any(self.words[name])]
            elif self.units == "letters" and self.letters(word):
                for folded in folded_words([word], self.orthography):
                    canonical_words.append(self.headword(folded) or self.cased(folded))
            else:
                canonical_words.append(word)
        return canonical_words

    def letters(self, word: str) -> tuple[str, ...]:
        """Return a word's letters. One that no headword has gives way to its plain form."""
        return letters_of(self.index.plain_form(word), self.orthography)

    def cased(self, text: str) -> str:
        """Return the text in capitals if all the headwords are, and otherwise unchanged."""
        return self.orthography.upper(text) if self._is_in_capitals else text

    def _headwords_when_spoken(self, word: str) -> list[str] | None:
        """Return the headwords of the likeliest listed form of a numeral or a symbol, if any."""
        if self.units == "phones":
            return None

        for form in spoken_forms(word, self.orthography.language):
            headwords = [self._headwords_in_form(part) or [] for part in form.split()]
            if all(headwords):
                return list(itertools.chain.from_iterable(headwords))
        return None

    def _headwords_in_form(self, word: str) -> list[str] | None:
        """Return the headwords for one word of a spoken form."""
        if len(word) == 1 and word.isupper():
            return self.headwords(f"{word}.")  # A lexicon lists the name of a letter as "a.".

        # A compound numeral may be listed whole or in parts.
        if whole := self.headwords(word.replace(_SOFT_HYPHEN, "")):
            return whole
        if self.units == "dictionary":
            return self.headwords(word.replace(_SOFT_HYPHEN, "-"))
        return None

    def speaking(self, language: str | None) -> Lexicon:
        """Return the lexicon set to speak numerals and symbols in `language`, if one is given."""
        if not language:
            return self
        return dataclasses.replace(self, language=language_code(language))

    # From words to phones

    def pronounce(self, word: str) -> Variants | None:
        """Return a written word's pronunciations, or None if it has none without guessing.

        Numerals and symbols get those of all their spoken forms. A word in braces, such as
        `{M IH S T}`, gives its phones directly.
        """
        headwords = self.headwords(word)
        if headwords is not None:
            if len(headwords) == 1:
                return self.words[headwords[0]]
            return self._pronounce_headwords(headwords)

        if names := phones_in_braces(word):
            ids = phone_ids(names, self.phones)
            if ids.keys() != set(names):
                return None
            return {tuple(ids[name] for name in names): 1.0}

        if self.units == "phones":
            return None
        spelled = self._spell(word) if self.units == "letters" else None
        if spelled and not has_spoken_symbol(word):
            return spelled
        return self.pronounce_forms(spoken_forms(word, self.orthography.language)) or spelled

    def pronounce_forms(
        self, forms: Sequence[str], guess: Callable[[str], Variants] | None = None
    ) -> Variants:
        """Return the pronunciations of any of these phrases, all equally likely.

        Their number is limited, so each phrase gets its first pronunciation in before any gets its
        second. `guess` is asked about the words that a dictionary lacks.
        """
        phrases = [form.split() for form in forms]
        distinct_words = set(itertools.chain.from_iterable(phrases))
        variants_of = {word: self._pronounce_in_form(word, guess) for word in distinct_words}

        ranked: list[tuple[int, tuple[int, ...]]] = []
        for phrase in phrases:
            ranked += enumerate(concatenate_variants([variants_of[word] for word in phrase]))
        ranked.sort(key=lambda rank_and_phones: rank_and_phones[0])
        return {phones: 1.0 for _, phones in ranked[:_MAX_SPOKEN_VARIANTS] if phones}

    def _pronounce_in_form(self, word: str, guess: Callable[[str], Variants] | None) -> Variants:
        """Return the pronunciations of one word of a spoken form, of which there may be none."""
        if headwords := self._headwords_in_form(word):
            return self._pronounce_headwords(headwords)

        whole = word.replace(_SOFT_HYPHEN, "")
        if self.units == "letters":
            return self._spell(whole) or {}
        return guess(whole) if guess is not None else {}

    def _pronounce_headwords(self, headwords: list[str]) -> Variants:
        return concatenate_variants([self.words[headword] for headword in headwords])

    def _spell(self, word: str) -> Variants | None:
        """Return a word's letters as phones, or None if some letter is no phone."""
        units = cut_into_units(self.letters(word), self.phones[FIRST_SPEECH:])

        # An accented letter that training never saw sounds like its base.
        names = [unit if unit in self.phones else base_letter(unit) for unit in units]
        if not names or not set(names) <= set(self.phones):
            return None
        return {tuple(map(self.phones.index, names)): 1.0}


def _phones_used(entries: LexiconEntries) -> set[str]:
    """Return the names of the phones in all the entries' pronunciations."""
    pronunciations = itertools.chain.from_iterable(entries.values())
    return set(itertools.chain.from_iterable(pronunciations))


def phones_in_braces(word: str) -> list[str]:
    """Return the phone names of a word such as `{M IH S T}`, or none for an ordinary word."""
    bare = trim_punctuation(word, keep="{}")
    if bare.startswith("{") and bare.endswith("}"):
        return bare[1:-1].split()
    return []


def are_phone_transcripts(tokens: Iterable[str], units: str, silence: Sequence[str]) -> bool:
    """Return whether a corpus's tokens are phones. If `units` is `auto`, their looks decide."""
    if units == "auto":
        return look_like_phones(token for token in tokens if token not in silence)
    return units == "phones"


def lexicon_from_transcripts(
    tokens: Sequence[str],
    units: str,
    silence: Sequence[str],
    orthography: Orthography = PLAIN_ORTHOGRAPHY,
) -> Lexicon:
    """Make a lexicon for a corpus that has none.

    Either its tokens are phones already, or their letters stand in for phones.
    """
    if are_phone_transcripts(tokens, units, silence):
        phone_entries: LexiconEntries = {token: {(token,): 1.0} for token in sorted(set(tokens))}
        return Lexicon.from_entries(phone_entries, silence, "phones")

    # Numerals and symbols bring in the words of their likeliest spoken form.
    distinct_tokens = {token for token in set(tokens) if not is_annotation(token)}
    texts = list(distinct_tokens)
    for token in distinct_tokens:
        if has_spoken_symbol(token) or not letters_of(token, orthography):
            forms = spoken_forms(token, orthography.language)
            if forms:
                texts.append(forms[0].replace(_SOFT_HYPHEN, ""))

    in_capitals = all(token == token.upper() for token in distinct_tokens)
    entries: LexiconEntries = {}
    for word in sorted(set(folded_words(texts, orthography))):
        if word_letters := letters_of(word, orthography):
            headword = orthography.upper(word) if in_capitals else word
            entries[headword] = {word_letters: 1.0}
    return Lexicon.from_entries(entries, (), "letters")
