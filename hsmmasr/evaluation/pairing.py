"""Pairing hypotheses with their references, as the tokens that are to be compared."""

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
from .alternatives import resolved
from .spacing import unsegmented_side, unspaced_characters, warn_of_spacing

if TYPE_CHECKING:
    from ..lexicon.lexicon import Lexicon

Pairs = dict[str, tuple[list[str], list[str]]]


@dataclass(frozen=True)
class Tokenization:
    """How both sides become tokens. With a `lexicon`, the hypotheses are its phones."""

    exact: bool
    characters: bool
    mapping: Mapping[str, Sequence[str]]
    ignore: frozenset[str]
    language: str = ""
    lexicon: Lexicon | None = None

    def rewritten(self, words: Sequence[str]) -> list[str]:
        mapped = (
            new
            for word in words
            if word not in self.ignore
            for new in self.mapping.get(word, (word,))
        )
        return [word for word in mapped if word not in self.ignore]


def paired(
    reference: Transcripts, systems: Sequence[Transcripts], rules: Tokenization
) -> list[Pairs]:
    """For each system, every reference with its hypothesis. A missing hypothesis counts as empty."""
    reference, *systems = assign_common_ids(reference, systems)
    reference, systems = match_segmentations(reference, systems)
    for system in systems:
        _report_unmatched(reference, system)
    if rules.lexicon:
        return _paired_phones(reference, systems, rules, rules.lexicon)

    sides, marked_up = (reference, *systems), reference.nist or not rules.exact
    unsegmented = None if rules.exact else unsegmented_side(sides)
    if unsegmented is None:
        for system in systems:
            _warn_of_phones(reference, system)
    elif not rules.characters:
        counted = "each character of its script counts as a word, as with --characters"
        log.warning("%s: has no spaces between its words, so %s", unsegmented.source, counted)

    texts = [{name: _parsed(each, name, rules, marked_up) for name in each.words} for each in sides]
    exact = rules.exact
    if unsegmented is None:  # Otherwise short tokens are characters, and not phones.
        exact = exact or any(
            folding_would_merge_phones(map(first_reading, each.values())) for each in texts
        )
    written = [{word for words in each.words.values() for word in words} for each in sides]
    orthography = Orthography.of(written[0], rules.language)
    # In NIST's formats everything is a word, as it is to sclite.
    if not exact and not reference.nist:
        vocabulary = Vocabulary(orthography)
        texts = [
            {name: _parsed(each, name, rules, True, vocabulary) for name in each.words}
            for each in sides
        ]
    # Capitals, Swiss spelling and models of format 1 have no ß, so it counts only where every side writes it.
    sharp_s = all(any("ß" in word for word in each) for each in written)

    @functools.cache
    def tokens(word: str) -> list[str]:
        folded = (
            each if sharp_s else each.casefold() for each in folded_words([word], orthography)
        )
        kept = (
            [word]
            if exact
            else [without_joiners(each).replace("ς", "σ").replace("ʼ", "'") for each in folded]
        )
        if rules.characters:
            return list("".join(kept))
        if unsegmented:
            return [piece for token in kept for piece in unspaced_characters(token)]
        return kept

    said, *heard = (
        {
            name: _in_tokens(items, tokens, "" if exact else rules.language)
            for name, items in each.items()
        }
        for each in texts
    )
    results = [
        {name: _pair(items, own.get(name, ())) for name, items in said.items()} for own in heard
    ]
    for system, pairs in zip(systems, results, strict=True):
        warn_of_spacing(system.source, pairs.values())
        if not exact and not rules.language:
            _warn_of_abbreviations(system.source, pairs)
    return results


def _paired_phones(
    reference: Transcripts, systems: Sequence[Transcripts], rules: Tokenization, lexicon: Lexicon
) -> list[Pairs]:
    # It imports the kernels of letter-to-sound rules, which the scoring of words does not wait for.
    from .phone_references import PhoneReferences, phone_spellings

    in_phones = PhoneReferences(lexicon, reference.words.values())
    references = {name: in_phones(words) for name, words in reference.words.items()}

    def pairs_of(system: Transcripts) -> Pairs:
        spellings = phone_spellings(system, lexicon)

        def tokens(phone: str) -> list[str]:
            return rules.rewritten([spellings.get(phone, phone)])

        return {
            name: resolved(
                _in_tokens(items, tokens, ""), rules.rewritten(system.words.get(name, ()))
            )
            for name, items in references.items()
        }

    return [pairs_of(system) for system in systems]


def _warn_of_phones(reference: Transcripts, system: Transcripts) -> None:
    """Phones scored against words give several errors for each word, and mean nothing."""
    words = [word.casefold() for text in reference.words.values() for word in text]
    tokens = [token.casefold() for text in system.words.values() for token in text]
    if len(tokens) < 2 * len(words) or not look_like_phones(tokens):
        return

    vocabulary = set(words)
    if sum(token not in vocabulary for token in tokens) > len(tokens) / 2:
        log.warning(
            "%s: seems to hold phones, and the reference words; add --phones and the model",
            system.source,
        )


def _warn_of_abbreviations(source: str, pairs: Pairs) -> None:
    """Point to `--language` where one side abbreviates an English word that the other spells out."""
    for reference, hypothesis in pairs.values():
        differing = set(reference) ^ set(hypothesis)
        for word in sorted(differing):
            if spelled_out := differing.intersection(expand_abbreviation(word, "en")):
                advice = "with --language en they are the same"
                log.warning(
                    "%s: '%s' for '%s' counts as an error; %s",
                    source,
                    word,
                    min(spelled_out),
                    advice,
                )
                return


def _parsed(
    source: Transcripts,
    name: str,
    rules: Tokenization,
    marked_up: bool,
    vocabulary: Vocabulary | None = None,
) -> ReferenceItems:
    """With a `vocabulary`, what was not spoken is set aside."""
    words: Sequence[str] = source.words[name]
    if rules.mapping or not rules.ignore.isdisjoint(words):
        words = rules.rewritten(words)
    if vocabulary and not has_alternations(words):
        words = spoken_words(words, vocabulary)
    try:
        return parse_alternations(words) if marked_up else words
    except HsmmasrError as error:
        raise HsmmasrError(f"{source.source}: in '{name}', {error}") from None


def _in_tokens(
    items: ReferenceItems, tokens: Callable[[str], list[str]], language: str
) -> tuple[str | Alternation, ...]:
    found: list[str | Alternation] = []
    for item in items:
        if isinstance(item, Alternation):
            found.append(
                Alternation(
                    tuple(_in_tokens(each, tokens, language) for each in item.alternatives),
                    item.is_optional,
                )
            )
        elif language and (
            forms := spoken_forms(item, language) or expand_abbreviation(item, language)
        ):
            readings = [[item], *(form.replace("\xad", "").split() for form in forms)]
            found.append(
                Alternation(
                    tuple(filter(None, (_in_tokens(each, tokens, "") for each in readings)))
                )
            )
        else:
            found += tokens(item)
    return tuple(found)


def _pair(reference: ReferenceItems, hypothesis: ReferenceItems) -> tuple[list[str], list[str]]:
    """A hypothesis seldom has alternatives of its own. It chooses first."""
    heard, _ = resolved(hypothesis, first_reading(reference))
    excused = [
        word
        for word in heard
        if word[0] + word[-1] == "()" and word not in first_reading(hypothesis)
    ]
    said, heard = resolved(reference, [word for word in heard if word not in excused])
    return said + excused, heard + excused


def _report_unmatched(reference: Transcripts, system: Transcripts) -> None:
    extra = [name for name in system.words if name not in reference.words]
    if extra and len(extra) == len(system.words):
        ids = f"{abridged_list(extra, 3)} against {abridged_list(list(reference.words), 3)}"
        doubt = (
            "; the first word of each line is taken for its id"
            if reference.lines or system.lines
            else ""
        )
        raise HsmmasrError(
            f"{system.source}: none of its ids is in {reference.source}: {ids}{doubt}"
        )
    if extra:
        log.warning(
            "%s: %d ids have no reference and are not scored: %s",
            system.source,
            len(extra),
            abridged_list(extra),
        )
    if missing := [name for name in reference.words if name not in system.words]:
        log.warning(
            "%s: lacks %d ids, whose words count as deleted: %s",
            system.source,
            len(missing),
            abridged_list(missing),
        )
