"""References for scoring phones: each word stands for whichever of its pronunciations fits best."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ..errors import HsmmasrError
from ..formats.language.arpabet import phone_in_ipa
from ..formats.results.references import Transcripts
from ..lexicon.g2p import predict_pronunciations
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH, phone_ids
from ..runtime.progress import abridged_list, log
from ..text.alternations import Alternation, ReferenceItems, has_alternations, parse_alternations
from ..text.words import is_annotation

# A text in which a smaller share of the tokens are the model's phones is taken for words.
_MIN_PHONE_SHARE = 0.8
_PAUSE_LABELS = frozenset({"sil", "sp", "pau", "<sil>", "h#"})


class PhoneReferences:
    """Turns the references of one corpus into phones.

    It sees all the references first, to decide whether they are phones already, and to guess the
    pronunciations of the words that the lexicon lacks.
    """

    def __init__(self, lexicon: Lexicon, references: Iterable[Sequence[str]]) -> None:
        references = list(references)
        token_counts: Counter[str] = Counter()
        for tokens in references:
            token_counts.update(token for token in tokens if token.lower() not in _PAUSE_LABELS)

        self._lexicon = lexicon
        self._phone_ids = phone_ids(set(token_counts), lexicon.phones)
        self._are_phones = lexicon.units == "phones" or self._are_mostly_phones(token_counts)
        if not self._are_phones:
            self._guess_unknown_words(references)

    def to_phones(self, words: Sequence[str]) -> ReferenceItems:
        """Return a reference as phones, with a choice where a word has several pronunciations."""
        if self._are_phones:
            return [self._phone_name(token) for token in words if self._is_speech(token)]

        if not has_alternations(words):
            words = self._lexicon.spoken(words)
        return self._pronounce_items(parse_alternations(words))

    def _are_mostly_phones(self, token_counts: Counter[str]) -> bool:
        """Return whether the tokens are phones rather than words.

        Spelled letters such as B and D are both, so the reading that covers more of the text wins.
        """
        phone_count = 0
        word_count = 0
        for token, count in token_counts.items():
            if token in self._phone_ids:
                phone_count += count
            if self._lexicon.headword(token):
                word_count += count
        return phone_count > max(_MIN_PHONE_SHARE * token_counts.total(), word_count)

    def _is_speech(self, token: str) -> bool:
        if token in self._phone_ids:
            return self._phone_ids[token] >= FIRST_SPEECH
        return token.lower() not in _PAUSE_LABELS

    def _phone_name(self, token: str) -> str:
        """Return the model's name for a phone of the reference, if the model has that phone."""
        if token not in self._phone_ids:
            return token
        return self._lexicon.phones[self._phone_ids[token]]

    def _guess_unknown_words(self, references: Sequence[Sequence[str]]) -> None:
        """Add guessed pronunciations to the lexicon, and tell the user which words they are for."""
        words: list[str] = []
        for reference in references:
            words += self._lexicon.spoken(reference)
        unknown_words = [
            word
            for word in dict.fromkeys(words)
            if not is_annotation(word) and self._lexicon.pronounce(word) is None
        ]

        guesses = predict_pronunciations(self._lexicon, unknown_words)
        self._lexicon = self._lexicon.with_words(guesses)
        if guesses:
            log.warning(
                "guessed the phones of %d words that the lexicon lacks: %s",
                len(guesses),
                abridged_list(list(guesses)),
            )

        unguessed_words = [word for word in unknown_words if word not in guesses]
        if unguessed_words:
            log.warning(
                "%d words of the reference have no phones and are left out: %s",
                len(unguessed_words),
                abridged_list(unguessed_words),
            )

    def _pronounce_items(self, items: ReferenceItems) -> tuple[str | Alternation, ...]:
        """Replace each word by its phones, also within choices."""
        phones: list[str | Alternation] = []
        for item in items:
            if isinstance(item, str):
                alternatives = self._pronunciations_of(item)
            else:
                alternatives = [self._pronounce_items(words) for words in item.alternatives]
                if item.is_optional:
                    alternatives.append(())  # An optional word may have no phones at all.

            if len(alternatives) == 1:
                phones += alternatives[0]
            elif alternatives:
                phones.append(Alternation(tuple(alternatives)))
        return tuple(phones)

    def _pronunciations_of(self, word: str) -> list[tuple[str | Alternation, ...]]:
        """Return each of a word's pronunciations as the names of its speech phones."""
        phone_names = self._lexicon.phones
        pronunciations: list[tuple[str | Alternation, ...]] = []
        for phones in self._lexicon.pronounce(word) or ():
            names = tuple(phone_names[phone] for phone in phones if phone >= FIRST_SPEECH)
            pronunciations.append(names)
        return pronunciations


def detect_phone_spellings(hypotheses: Transcripts, lexicon: Lexicon) -> dict[str, str]:
    """Return how the hypotheses write each of the model's phones: by its own name, or in IPA.

    Raises:
        HsmmasrError: Too many of the hypotheses' tokens are phones in neither spelling.
    """
    token_counts = Counter(token for tokens in hypotheses.words.values() for token in tokens)

    def tokens_covered(spellings: dict[str, str]) -> int:
        return sum(token_counts[symbol] for symbol in set(spellings.values()))

    phone_names = lexicon.phones[FIRST_SPEECH:]
    model_spellings = {name: name for name in phone_names}
    ipa_spellings = {name: phone_in_ipa(name) for name in phone_names}
    spellings = max(model_spellings, ipa_spellings, key=tokens_covered)

    if tokens_covered(spellings) < _MIN_PHONE_SHARE * token_counts.total():
        symbols = set(spellings.values())
        other_tokens = [token for token, _ in token_counts.most_common() if token not in symbols]
        raise HsmmasrError(
            f"{hypotheses.source}: holds {abridged_list(other_tokens, 5)}, which are not the "
            "model's phones; give the output of `recognize --phones`, and its model with -m"
        )
    return spellings
