"""G: the word sequences that may be spoken, and their costs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import HsmmasrError
from ..formats.language.arpa import END, START, UNKNOWN, NgramModel
from ..lexicon.g2p import predict_pronunciations
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH
from ..lexicon.variants import Variants
from ..lm.automaton import NgramAutomaton, automaton_of
from ..lm.trie import ngram_trie, pruned
from ..runtime.progress import log, some
from .ngrams import ngram_rows
from .spelling import NEW_WORD, Spelling
from .transducer import ArcRow, Transducer

# OpenFst takes a few seconds for so many.
_MAX_STATIC_NGRAMS = 30_000
# Beyond the single words. More make the graph larger, and the lattices no better.
_SEARCHED_NGRAMS = 200_000


@dataclass(frozen=True)
class Grammar:
    """Label k is words[k − 1]. Back-off arcs read `backoff_label` and write nothing.

    `rejects` says that speech may well lie outside it. `inside_words` says that its words are really phones, which
    the trees should not take for words of one phone. With `spelling`, the last word stands for all that are new.
    `whole` is the n-gram model that the transducer is a part of. `phones` marks the grammar of phone recognition.
    """

    words: tuple[str, ...]
    pronunciations: tuple[Variants, ...]
    transducer: Transducer
    rejects: bool = False
    inside_words: bool = False
    spelling: Spelling | None = None
    whole: NgramAutomaton | None = None
    phones: bool = False

    @property
    def backoff_label(self) -> int:
        return len(self.words) + 1


def pronounceable(
    words: Sequence[str], lexicon: Lexicon, source: str
) -> dict[str, tuple[str, Variants]]:
    """Each word that has phones, with its spelling for output. One message lists the others."""
    found, missing = {}, []
    for word in words:
        variants = None if word in (START, END) else lexicon.pronounce(word)
        headword = lexicon.headword(word)
        if word == UNKNOWN and (headword is None or not headword.startswith("<")):
            continue
        if variants is None and word not in (START, END):
            missing.append(word)
        elif variants and any(variants):
            # Only letter case gives way to the lexicon's: "a." and "a" stay two words.
            same = headword is not None and headword.casefold() == word.casefold()
            found[word] = headword if headword and same else word, variants
    if not found:
        raise HsmmasrError(f"{source}: none of its words is in the lexicon")
    if missing:
        total = len(missing) + len(found)
        log.warning(
            "%s: left out %d of %d words that the lexicon lacks: %s",
            source,
            len(missing),
            total,
            some(missing),
        )
    return found


def with_guesses(lexicon: Lexicon, words: Sequence[str], source: str) -> Lexicon:
    guesses = predict_pronunciations(lexicon, words)
    if guesses:
        shown = [
            f"{word} ({' '.join(lexicon.phones[k] for k in next(iter(each)))})"
            for word, each in guesses.items()
        ]
        log.warning(
            "%s: guessed the pronunciations of %d words: %s", source, len(guesses), some(shown)
        )
    return lexicon.with_words(guesses)


def word_loop(words: Sequence[str], lexicon: Lexicon, source: str) -> Grammar:
    """Any sequence of the words, all equally likely."""
    found = dict(pronounceable(words, with_guesses(lexicon, words, source), source).values())
    rows = [(0, 0, label, label, math.log(len(found))) for label in range(1, len(found) + 1)]
    return Grammar(tuple(found), tuple(found.values()), Transducer.from_rows(rows, {0: 0.0}))


def phone_pair_grammar(
    pairs: np.ndarray, phones: Sequence[str], *, inside_words: bool = False
) -> Grammar:
    """A phone may be followed by any that followed it in training, all equally likely. Any may start or end."""
    speech = [phone for phone in range(FIRST_SPEECH, len(phones)) if pairs[:, phone].any()]
    rows: list[ArcRow] = []
    for state, phone in enumerate([None, *speech]):
        labels = [
            label for label, after in enumerate(speech, 1) if phone is None or pairs[phone, after]
        ]
        rows += [(state, label, label, label, math.log(len(labels))) for label in labels]
    transducer = Transducer.from_rows(rows, dict.fromkeys(range(len(speech) + 1), 0.0))
    return Grammar(
        tuple(phones[phone] for phone in speech),
        tuple({(phone,): 1.0} for phone in speech),
        transducer,
        inside_words=inside_words,
    )


def phone_ngram_grammar(model: NgramModel, lexicon: Lexicon) -> Grammar:
    """Return the grammar of phone recognition, from an n-gram model whose words are the names of phones."""
    phones = [
        phone
        for phone, name in enumerate(lexicon.phones)
        if phone >= FIRST_SPEECH and name in model.vocabulary
    ]
    names = tuple(lexicon.phones[phone] for phone in phones)
    automaton = automaton_of(
        ngram_trie(model, {name: label for label, name in enumerate(names, 1)})
    )
    rows, finals = ngram_rows(automaton, len(names) + 1)
    return Grammar(
        words=names,
        pronunciations=tuple({(phone,): 1.0} for phone in phones),
        transducer=Transducer.from_rows(rows, finals, automaton.start),
        inside_words=lexicon.units != "phones",
        phones=True,
    )


def ngram_grammar(
    model: NgramModel,
    lexicon: Lexicon,
    source: str,
    spelling: NgramModel | None = None,
    *,
    static: bool = False,
) -> Grammar:
    """With a `spelling` model, whose words are phones, `<unk>` stands for any word that they spell.

    Unless it is to be `static`, a large model is cut down for the search, and kept whole for rescoring.
    """
    found = pronounceable(model.vocabulary, lexicon, source)
    if spelling:
        found.pop(UNKNOWN, None)
        found[UNKNOWN] = NEW_WORD, {}
    words, pronunciations = (
        tuple(word for word, _ in found.values()),
        tuple(each for _, each in found.values()),
    )
    backoff, trie = (
        len(words) + 1,
        ngram_trie(model, {word: label for label, word in enumerate(found, 1)}),
    )
    large = len(trie.labels) > _MAX_STATIC_NGRAMS and not (static or spelling)
    searched = automaton_of(pruned(trie, _SEARCHED_NGRAMS) if large else trie)
    rows, finals = ngram_rows(searched, backoff)
    if spelling is None:
        transducer = Transducer.from_rows(rows, finals, searched.start)
        return Grammar(
            words, pronunciations, transducer, whole=automaton_of(trie) if large else None
        )
    phones = {
        name: phone for phone, name in enumerate(lexicon.phones) if name in spelling.vocabulary
    }
    pairs = frozenset(
        pair
        for variants in pronunciations
        for each in variants
        for pair in itertools.pairwise(each)
    )
    letters = Spelling(backoff + 1, pairs)
    spelled = automaton_of(
        ngram_trie(spelling, {name: letters.first_label + phone for name, phone in phones.items()})
    )
    rows = letters.spliced(rows, *ngram_rows(spelled, backoff), spelled.start)
    return Grammar(
        words, pronunciations, Transducer.from_rows(rows, finals, searched.start), spelling=letters
    )
