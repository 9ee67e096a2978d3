"""Adding a user's own names and phrases to an n-gram model.

A name becomes a unigram, and so may follow any word by backing off. A phrase also gets a bigram for
each pair of its words. A word that the model knows stands in such a phrase as a copy of its own, so
that "Bank of Ayr" neither makes every "of" lead to "Ayr" nor gives every "bank" a capital.

The model is not normalized again. The added words take a few percent of the probability at most.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..formats.language.arpa import NgramModel, Ngrams
from ..lexicon.g2p import predict_pronunciations
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH, SILENCE
from ..lexicon.pronunciations import Variants
from ..runtime.progress import abridged_list, log
from .grammar import Grammar, format_guesses

# An added word gets this unigram probability.
_WORD_PROBABILITY = 1e-4
# In a long list each gets less, so that their probabilities add up to at most this.
_MAX_TOTAL_PROBABILITY = 0.02
# However it is boosted, no word gets more than this.
_MAX_PROBABILITY = 0.05
# A known word takes the user's spelling, unless it is commoner than this, as "will" is. The name
# "Will" then becomes a word beside it.
_MAX_RESPELLED_PROBABILITY = 5e-4

# Within a phrase, the next word follows with this probability.
_NEXT_WORD_PROBABILITY = 0.5
# A known word's copy is as good as never used outside its phrase.
_OUTSIDE_PHRASE_PROBABILITY = 1e-7


@dataclass(frozen=True)
class ExtendedLanguage:
    """An n-gram model and its lexicon, with words added to both.

    Attributes:
        ngrams: The model.
        lexicon: The pronunciations of its words.
        spellings: The user's spelling of each added or respelled word, by its name in the model.
    """

    ngrams: NgramModel
    lexicon: Lexicon
    spellings: Mapping[str, str] = field(default_factory=dict)

    def respelled(self, grammar: Grammar) -> Grammar:
        """Return this model's grammar with its words in the user's spelling."""
        words = tuple(self.spellings.get(word, word) for word in grammar.words)
        return replace(grammar, words=words)


def add_phrases(
    language: ExtendedLanguage, boosts: Mapping[str, float], source: str
) -> ExtendedLanguage:
    """Return a language with these words and phrases, each made likelier by its factor in `boosts`.

    The pronunciations that the lexicon lacks are guessed. `source` names the list in messages.
    """
    pronunciations = _find_pronunciations(language.lexicon, " ".join(boosts).split(), source)
    phrases = {
        phrase: boost
        for phrase, boost in boosts.items()
        if all(word in pronunciations for word in phrase.split())
    }
    if left_out := [phrase for phrase in boosts if phrase not in phrases]:
        log.warning(
            "%s: left out what cannot be pronounced; give its phones with --lexicon: %s",
            source,
            abridged_list(left_out),
        )
    if not phrases:
        return language

    editor = _LanguageEditor(language, pronunciations)
    probability = min(_WORD_PROBABILITY, _MAX_TOTAL_PROBABILITY / len(phrases))
    for phrase, boost in phrases.items():
        words = phrase.split()
        if len(words) == 1:
            editor.add_word(phrase, probability, boost)
        else:
            editor.add_phrase(words, probability, boost)
    return editor.finish()


def words_missing_from(
    ngrams: NgramModel, lexicon: Lexicon, words: Sequence[str], phrases: Iterable[str]
) -> list[str]:
    """Return those of a lexicon's words that neither a model nor some phrases have in any case.

    Pauses and noises, such as `<unk>` and `[laughter]`, are left out.
    """
    known = {word.casefold() for word in (*ngrams.vocabulary, *" ".join(phrases).split())}
    missing = []
    for word in words:
        phones = itertools.chain.from_iterable(lexicon.pronounce(word) or ())
        if word.casefold() not in known and max(phones, default=SILENCE) >= FIRST_SPEECH:
            missing.append(word)
    return missing


def _find_pronunciations(
    lexicon: Lexicon, words: Sequence[str], source: str
) -> dict[str, Variants]:
    """Return the listed or guessed pronunciations of those words that have any."""
    guesses = predict_pronunciations(lexicon, words)
    if guesses:
        log.info("%s: guessed these pronunciations: %s", source, format_guesses(lexicon, guesses))

    pronunciations = {}
    for word in words:
        variants = guesses.get(word) or lexicon.pronounce(word)
        if variants and any(variants):  # A word that is only a pause has no phones.
            pronunciations[word] = variants
    return pronunciations


class _LanguageEditor:
    """Collects changes to an n-gram model's unigrams and bigrams, and then applies them."""

    def __init__(self, language: ExtendedLanguage, pronunciations: Mapping[str, Variants]) -> None:
        ngrams = language.ngrams
        self._ngrams = ngrams
        self._lexicon = language.lexicon
        self._pronunciations = pronunciations

        self._vocabulary = list(ngrams.vocabulary)
        self._known = {word.casefold(): index for index, word in enumerate(ngrams.vocabulary)}
        self._new: dict[str, int] = {}
        self._spellings = dict(language.spellings)
        self._added_pronunciations: dict[str, Variants] = {}

        # By each word's index, its log probability and its log back-off weight.
        unigrams = ngrams.orders[0]
        indices = unigrams.words[:, 0].tolist()
        self._log_probabilities = dict(zip(indices, unigrams.probability.tolist(), strict=True))
        self._log_backoffs = dict(zip(indices, unigrams.backoff.tolist(), strict=True))
        self._bigrams: set[tuple[int, int]] = set()

    def add_word(self, word: str, probability: float, boost: float) -> int:
        """Make a word at least so likely, times its boost, and return its index."""
        index = self._known.get(word.casefold(), self._new.get(word))
        present = 0.0 if index is None else 10 ** self._log_probabilities.get(index, -math.inf)

        is_too_common = present > _MAX_RESPELLED_PROBABILITY and word not in self._new
        if index is None or (is_too_common and self._vocabulary[index] != word):
            index = self._append(word)
            self._new[word] = index
            present = 0.0
        elif word not in self._new:
            token = self._vocabulary[index]
            self._added_pronunciations[token] = self._pronunciations[word]
            self._spellings[token] = word

        boosted = min(max(present, probability) * boost, max(present, _MAX_PROBABILITY))
        self._log_probabilities[index] = math.log10(boosted)
        return index

    def add_phrase(self, words: Sequence[str], probability: float, boost: float) -> None:
        """Add a phrase. Those of its words that the model lacks may also occur alone."""
        indices = []
        for position, word in enumerate(words):
            if word.casefold() in self._known:
                index = self._append(word)
                if position == 0:
                    first_probability = min(probability * boost, _MAX_PROBABILITY)
                    self._log_probabilities[index] = math.log10(first_probability)
                if position < len(words) - 1:
                    self._log_backoffs[index] = math.log10(_OUTSIDE_PHRASE_PROBABILITY)
            else:
                index = self._new.get(word) or self.add_word(word, probability, boost)
            indices.append(index)
        self._bigrams.update(itertools.pairwise(indices))

    def _append(self, word: str) -> int:
        """Add an unlikely word under a name that no other has, and return its index."""
        index = len(self._vocabulary)
        token = f"{word} {index}"  # No word of a model or a lexicon holds a space.
        self._vocabulary.append(token)
        self._spellings[token] = word
        self._added_pronunciations[token] = self._pronunciations[word]
        self._log_probabilities[index] = math.log10(_OUTSIDE_PHRASE_PROBABILITY)
        return index

    def finish(self) -> ExtendedLanguage:
        """Return the language with all the changes."""
        indices = list(self._log_probabilities)
        unigrams = Ngrams(
            words=np.array(indices, np.int32)[:, None],
            probability=np.array(list(self._log_probabilities.values()), np.float32),
            backoff=np.array([self._log_backoffs.get(index, 0) for index in indices], np.float32),
        )

        orders = [unigrams, *self._ngrams.orders[1:]]
        if self._bigrams:
            bigrams = Ngrams(
                words=np.array(sorted(self._bigrams), np.int32),
                probability=np.full(len(self._bigrams), math.log10(_NEXT_WORD_PROBABILITY)),
                backoff=np.zeros(len(self._bigrams)),
            )
            orders[1:2] = [_concatenate([*orders[1:2], bigrams])]

        return ExtendedLanguage(
            ngrams=NgramModel(tuple(self._vocabulary), tuple(orders)),
            lexicon=self._lexicon.with_words(self._added_pronunciations),
            spellings=self._spellings,
        )


def _concatenate(parts: Sequence[Ngrams]) -> Ngrams:
    return Ngrams(
        words=np.vstack([part.words for part in parts]),
        probability=np.concatenate([part.probability for part in parts], dtype=np.float32),
        backoff=np.concatenate([part.backoff for part in parts], dtype=np.float32),
    )
