"""Pairing hypotheses with their references, as the tokens that are to be compared.

The reference and each system's hypotheses are the *sides* of a comparison. They are matched by
utterance, and normalized in the same way. Where the reference allows several readings, the one
closest to the hypothesis is taken.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from ..formats.results.line_pairing import assign_common_ids
from ..formats.results.references import Transcripts
from ..formats.results.segmentation import match_segmentations
from ..runtime.progress import abridged_list, log
from ..text.abbreviations import expand_abbreviation
from ..text.alternations import (
    Alternation,
    ReferenceItems,
    first_reading,
    has_alternations,
    parse_alternations,
)
from ..text.orthography import Orthography
from ..text.spoken_forms import spoken_forms
from ..text.tokenizer import Vocabulary, spoken_words
from ..text.words import folded_words, folding_would_merge_phones, look_like_phones, without_joiners
from .alternatives import resolve_alternatives
from .spacing import find_unsegmented_side, split_unspaced_characters, warn_of_spacing

if TYPE_CHECKING:
    from ..lexicon.lexicon import Lexicon

# The tokens of each utterance's reference and of its hypothesis, by utterance id.
TokenPairs = dict[str, tuple[list[str], list[str]]]
# Turns one written word into the tokens that are counted.
_WordTokenizer = Callable[[str], list[str]]

# A hypothesis is only suspected of being phones if it has this many tokens for each word.
_MIN_PHONES_PER_WORD = 2


@dataclass(frozen=True)
class TokenizationRules:
    """How all sides become tokens.

    Attributes:
        exact: Whether letter case and punctuation count.
        characters: Whether the tokens are characters, and not words.
        mapping: The tokens that replace a token.
        ignore: The tokens to leave out, before or after the mapping.
        language: The language in which numerals, symbols and abbreviations match their spoken
            forms, or "" if they do not.
        lexicon: If the hypotheses are phones, the lexicon that turns the reference into phones.
    """

    exact: bool
    characters: bool
    mapping: Mapping[str, Sequence[str]]
    ignore: frozenset[str]
    language: str = ""
    lexicon: Lexicon | None = None

    def map_and_filter(self, tokens: Sequence[str]) -> list[str]:
        """Apply `mapping` and `ignore` to a sequence of tokens."""
        mapped: list[str] = []
        for token in tokens:
            if token not in self.ignore:
                mapped += self.mapping.get(token, (token,))
        return [token for token in mapped if token not in self.ignore]


def pair_transcripts(
    reference: Transcripts, systems: Sequence[Transcripts], rules: TokenizationRules
) -> list[TokenPairs]:
    """Return, for each system, the tokens of every reference and its hypothesis.

    A missing hypothesis counts as empty.
    """
    reference, *systems = assign_common_ids(reference, systems)
    reference, systems = match_segmentations(reference, systems)
    for system in systems:
        _report_unmatched_ids(reference, system)

    if rules.lexicon:
        return _pair_phones(reference, systems, rules, rules.lexicon)
    return _pair_words(reference, systems, rules)


def _pair_words(
    reference: Transcripts, systems: Sequence[Transcripts], rules: TokenizationRules
) -> list[TokenPairs]:
    """Pair the sides as words, or as characters where the rules or the script call for that."""
    sides = (reference, *systems)
    unsegmented_side = None if rules.exact else find_unsegmented_side(sides)
    is_unsegmented = unsegmented_side is not None
    _warn_of_units(reference, systems, unsegmented_side, rules)

    has_markup = reference.is_nist or not rules.exact
    texts = [_parse_side(side, rules, has_markup=has_markup) for side in sides]

    # Letter case counts where it tells phones apart. In unsegmented text, though, short tokens are
    # characters and not phones.
    exact = rules.exact
    if not exact and not is_unsegmented:
        exact = any(folding_would_merge_phones(map(first_reading, text.values())) for text in texts)

    # Set aside what was not spoken. In NIST's formats everything is a word, as it is to sclite.
    orthography = Orthography.of(_written_words(reference), rules.language)
    if not exact and not reference.is_nist:
        vocabulary = Vocabulary(orthography)
        texts = [_parse_side(side, rules, has_markup=True, vocabulary=vocabulary) for side in sides]

    tokenize = _make_word_tokenizer(
        sides, orthography, exact=exact, characters=rules.characters, is_unsegmented=is_unsegmented
    )
    language = "" if exact else rules.language
    reference_text, *system_texts = [_tokenize_side(text, tokenize, language) for text in texts]

    system_pairs = []
    for system, system_text in zip(systems, system_texts, strict=True):
        pairs = {
            utterance_id: _resolve_both_sides(items, system_text.get(utterance_id, ()))
            for utterance_id, items in reference_text.items()
        }
        system_pairs.append(pairs)

        warn_of_spacing(system.source, pairs.values())
        if not exact and not rules.language:
            _warn_of_abbreviations(system.source, pairs)
    return system_pairs


def _pair_phones(
    reference: Transcripts,
    systems: Sequence[Transcripts],
    rules: TokenizationRules,
    lexicon: Lexicon,
) -> list[TokenPairs]:
    """Pair hypotheses of phones with the closest pronunciations of the reference's words."""
    # This loads the kernels of the letter-to-sound rules, which scoring words need not wait for.
    from .phone_references import PhoneReferences, detect_phone_spellings

    phone_references = PhoneReferences(lexicon, reference.words.values())
    reference_phones = {
        utterance_id: phone_references.to_phones(words)
        for utterance_id, words in reference.words.items()
    }

    def pair_system(system: Transcripts) -> TokenPairs:
        spellings = detect_phone_spellings(system, lexicon)

        def respell(phone: str) -> list[str]:
            return rules.map_and_filter([spellings.get(phone, phone)])

        pairs = {}
        for utterance_id, phones in reference_phones.items():
            reference_items = _tokenize_items(phones, respell)
            hypothesis = rules.map_and_filter(system.words.get(utterance_id, ()))
            pairs[utterance_id] = resolve_alternatives(reference_items, hypothesis)
        return pairs

    return [pair_system(system) for system in systems]


def _parse_side(
    side: Transcripts,
    rules: TokenizationRules,
    *,
    has_markup: bool,
    vocabulary: Vocabulary | None = None,
) -> dict[str, ReferenceItems]:
    """Return the words and choices of each utterance of one side, by utterance id.

    With `has_markup`, braces and parentheses are NIST's notation for alternatives and optional
    words. With a `vocabulary`, labels and notes that were not spoken are set aside.
    """
    text: dict[str, ReferenceItems] = {}
    words: Sequence[str]
    for utterance_id, words in side.words.items():
        if rules.mapping or not rules.ignore.isdisjoint(words):
            words = rules.map_and_filter(words)
        if vocabulary and not has_alternations(words):
            words = spoken_words(words, vocabulary)

        try:
            text[utterance_id] = parse_alternations(words) if has_markup else words
        except HsmmasrError as error:
            raise HsmmasrError(f"{side.source}: in '{utterance_id}', {error}") from None
    return text


def _written_words(side: Transcripts) -> set[str]:
    return {word for words in side.words.values() for word in words}


def _make_word_tokenizer(
    sides: Sequence[Transcripts],
    orthography: Orthography,
    *,
    exact: bool,
    characters: bool,
    is_unsegmented: bool,
) -> _WordTokenizer:
    """Return the function that normalizes a word and cuts it into the tokens that are counted."""
    # Capitals, Swiss spelling and models of format 1 have no ß, so it only differs from ss where
    # every side writes it.
    keeps_sharp_s = all("ß" in "".join(_written_words(side)) for side in sides)

    def normalize(word: str) -> str:
        if not keeps_sharp_s:
            word = word.casefold()
        # Neither a final sigma nor the form of an apostrophe makes another word.
        return without_joiners(word).replace("ς", "σ").replace("ʼ", "'")

    @functools.cache
    def tokenize(word: str) -> list[str]:
        if exact:
            tokens = [word]
        else:
            tokens = [normalize(part) for part in folded_words([word], orthography)]

        if characters:
            return list("".join(tokens))
        if is_unsegmented:
            return [piece for token in tokens for piece in split_unspaced_characters(token)]
        return tokens

    return tokenize


def _tokenize_side(
    text: Mapping[str, ReferenceItems], tokenize: _WordTokenizer, language: str
) -> dict[str, ReferenceItems]:
    return {
        utterance_id: _tokenize_items(items, tokenize, language)
        for utterance_id, items in text.items()
    }


def _tokenize_items(
    items: ReferenceItems, tokenize: _WordTokenizer, language: str = ""
) -> tuple[str | Alternation, ...]:
    """Tokenize each word, also within choices.

    With a `language`, a numeral, a symbol or an abbreviation becomes a choice between its written
    form and its spoken forms.
    """
    tokens: list[str | Alternation] = []
    for item in items:
        if isinstance(item, Alternation):
            alternatives = tuple(
                _tokenize_items(alternative, tokenize, language)
                for alternative in item.alternatives
            )
            tokens.append(Alternation(alternatives, is_optional=item.is_optional))
        elif language and (
            forms := spoken_forms(item, language) or expand_abbreviation(item, language)
        ):
            readings = [[item]]
            readings += [form.replace("\N{SOFT HYPHEN}", "").split() for form in forms]
            tokenized_readings = [_tokenize_items(reading, tokenize) for reading in readings]
            tokens.append(Alternation(tuple(reading for reading in tokenized_readings if reading)))
        else:
            tokens += tokenize(item)
    return tuple(tokens)


def _resolve_both_sides(
    reference: ReferenceItems, hypothesis: ReferenceItems
) -> tuple[list[str], list[str]]:
    """Return the closest readings of a reference and its hypothesis.

    A hypothesis seldom has alternatives of its own. It chooses first, against the reference's first
    reading, and the reference then chooses against that.
    """
    hypothesis_reading, _ = resolve_alternatives(hypothesis, first_reading(reference))

    # Optional words that the hypothesis dropped have come back in parentheses. They count as
    # correct, so they are taken out of the alignment and then added to both sides.
    dropped_words = []
    for word in hypothesis_reading:
        if word[0] == "(" and word[-1] == ")" and word not in first_reading(hypothesis):
            dropped_words.append(word)
    kept_words = [word for word in hypothesis_reading if word not in dropped_words]

    reference_tokens, hypothesis_tokens = resolve_alternatives(reference, kept_words)
    return reference_tokens + dropped_words, hypothesis_tokens + dropped_words


def _report_unmatched_ids(reference: Transcripts, system: Transcripts) -> None:
    """Warn of utterances that only one side has, and refuse sides that share none."""
    extra_ids = [name for name in system.words if name not in reference.words]
    missing_ids = [name for name in reference.words if name not in system.words]

    if extra_ids and len(extra_ids) == len(system.words):
        message = (
            f"{system.source}: none of its ids is in {reference.source}: "
            f"{abridged_list(extra_ids, 3)} against {abridged_list(list(reference.words), 3)}"
        )
        if reference.lines or system.lines:
            message += "; the first word of each line is taken for its id"
        raise HsmmasrError(message)

    if extra_ids:
        log.warning(
            "%s: %d ids have no reference and are not scored: %s",
            system.source,
            len(extra_ids),
            abridged_list(extra_ids),
        )
    if missing_ids:
        log.warning(
            "%s: lacks %d ids, whose words count as deleted: %s",
            system.source,
            len(missing_ids),
            abridged_list(missing_ids),
        )


def _warn_of_units(
    reference: Transcripts,
    systems: Sequence[Transcripts],
    unsegmented_side: Transcripts | None,
    rules: TokenizationRules,
) -> None:
    """Warn if a side is not made of words, but of unsegmented text or of phones."""
    if unsegmented_side is None:
        for system in systems:
            if _holds_phones_for_words(reference, system):
                log.warning(
                    "%s: seems to hold phones, and the reference words; add --phones and the model",
                    system.source,
                )
    elif not rules.characters:
        log.warning(
            "%s: has no spaces between its words, "
            "so each character of its script counts as a word, as with --characters",
            unsegmented_side.source,
        )


def _holds_phones_for_words(reference: Transcripts, system: Transcripts) -> bool:
    """Return whether phones are being scored against words, whose errors would mean nothing."""
    words = [word.casefold() for text in reference.words.values() for word in text]
    tokens = [token.casefold() for text in system.words.values() for token in text]
    if len(tokens) < _MIN_PHONES_PER_WORD * len(words) or not look_like_phones(tokens):
        return False

    vocabulary = set(words)
    foreign_tokens = [token for token in tokens if token not in vocabulary]
    return len(foreign_tokens) > len(tokens) / 2


def _warn_of_abbreviations(source: str, pairs: TokenPairs) -> None:
    """Point to `--language` if one side abbreviates an English word that the other spells out."""
    for reference, hypothesis in pairs.values():
        unshared_words = set(reference) ^ set(hypothesis)
        for word in sorted(unshared_words):
            full_forms = unshared_words.intersection(expand_abbreviation(word, "en"))
            if full_forms:
                log.warning(
                    "%s: '%s' for '%s' counts as an error; with --language en they are the same",
                    source,
                    word,
                    min(full_forms),
                )
                return
