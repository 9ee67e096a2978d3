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
_PAUSES = frozenset({"sil", "sp", "pau", "<sil>", "h#"})


class PhoneReferences:
    """Turns the references of one corpus into phones. References that are phones already stay as they are."""

    def __init__(self, lexicon: Lexicon, references: Iterable[Sequence[str]]) -> None:
        references = list(references)
        tokens = Counter(
            token for words in references for token in words if token.lower() not in _PAUSES
        )
        self._lexicon = lexicon
        self._phone_ids = phone_ids(set(tokens), lexicon.phones)

        # Spelled letters such as B and D are both, so the reading that covers more of the text wins.
        phones = sum(count for token, count in tokens.items() if token in self._phone_ids)
        headwords = sum(count for token, count in tokens.items() if lexicon.headword(token))
        mostly_phones = phones > max(_MIN_PHONE_SHARE * tokens.total(), headwords)
        self._are_phones = lexicon.units == "phones" or mostly_phones
        if not self._are_phones:
            self._add_unknown_words(word for words in references for word in lexicon.spoken(words))

    def __call__(self, words: Sequence[str]) -> ReferenceItems:
        """Return one reference as phones, with a choice wherever a word has several pronunciations."""
        if self._are_phones:
            return [self._phone_name(token) for token in words if self._is_speech(token)]
        if has_alternations(words):
            return self._pronounced(parse_alternations(words))
        return self._pronounced(parse_alternations(self._lexicon.spoken(words)))

    def _is_speech(self, token: str) -> bool:
        if token in self._phone_ids:
            return self._phone_ids[token] >= FIRST_SPEECH
        return token.lower() not in _PAUSES

    def _phone_name(self, token: str) -> str:
        return self._lexicon.phones[self._phone_ids[token]] if token in self._phone_ids else token

    def _add_unknown_words(self, words: Iterable[str]) -> None:
        spoken = (word for word in dict.fromkeys(words) if not is_annotation(word))
        unknown = [word for word in spoken if self._lexicon.pronounce(word) is None]
        guesses = predict_pronunciations(self._lexicon, unknown)
        self._lexicon = self._lexicon.with_words(guesses)

        if guesses:
            log.warning(
                "guessed the phones of %d words that the lexicon lacks: %s",
                len(guesses),
                abridged_list([*guesses]),
            )
        left_out = [word for word in unknown if word not in guesses]
        if left_out:
            log.warning(
                "%d words of the reference have no phones and are left out: %s",
                len(left_out),
                abridged_list(left_out),
            )

    def _pronounced(self, items: ReferenceItems) -> tuple[str | Alternation, ...]:
        phones: list[str | Alternation] = []
        for item in items:
            if isinstance(item, str):
                alternatives = self._pronunciations(item)
            else:
                alternatives = [self._pronounced(alternative) for alternative in item.alternatives]
                if item.is_optional:
                    alternatives.append(())

            if len(alternatives) == 1:
                phones += alternatives[0]
            elif alternatives:
                phones.append(Alternation(tuple(alternatives)))
        return tuple(phones)

    def _pronunciations(self, word: str) -> list[tuple[str | Alternation, ...]]:
        names = self._lexicon.phones
        variants = self._lexicon.pronounce(word) or {}
        return [
            tuple(names[phone] for phone in phones if phone >= FIRST_SPEECH) for phones in variants
        ]


def phone_spellings(hypotheses: Transcripts, lexicon: Lexicon) -> dict[str, str]:
    """Return how the hypotheses write each of the model's phones: by its own name, or in IPA."""
    tokens = Counter(token for words in hypotheses.words.values() for token in words)
    own = {name: name for name in lexicon.phones[FIRST_SPEECH:]}
    ipa = {name: phone_in_ipa(name) for name in own}

    def covered(spellings: dict[str, str]) -> int:
        return sum(tokens[symbol] for symbol in set(spellings.values()))

    spellings = max(own, ipa, key=covered)
    if covered(spellings) < _MIN_PHONE_SHARE * tokens.total():
        others = [token for token, _ in tokens.most_common() if token not in spellings.values()]
        raise HsmmasrError(
            f"{hypotheses.source}: holds {abridged_list(others, 5)}, which are not the model's phones; "
            "give the output of `recognize --phones`, and its model with -m"
        )
    return spellings
