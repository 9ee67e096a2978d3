"""G: the word sequences that may be spoken, and their costs.

This module makes G from a list of words, from pairs of phones, or from an n-gram model. `rules`
makes it from a JSGF grammar. Where a function takes `source`, that names the words' origin in
warnings and errors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import HsmmasrError
from ..formats.language.arpa import SENTENCE_END, SENTENCE_START, UNKNOWN_WORD, NgramModel
from ..lexicon.g2p import predict_pronunciations
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH
from ..lexicon.pronunciations import Variants
from ..lm.automaton import NgramAutomaton, build_automaton
from ..lm.trie import END_LABEL, ngram_trie, prune_trie
from ..runtime.progress import abridged_list, log
from .spelling import NEW_WORD, NewWordSpelling
from .transducer import COST, EPSILON, ArcRow, Transducer, arc_rows

# A model with more n-grams than this goes to the direct builder. OpenFst takes a few seconds for
# so many.
_MAX_STATIC_NGRAMS = 30_000
# Such a model is pruned to this many n-grams beyond the unigrams. More make the graph larger, and
# the lattices no better.
_SEARCHED_NGRAMS = 200_000
# If it takes no more arcs than this, every word gets an arc after every history. G then needs no
# back-off arcs.
_MAX_EXPANDED_ARCS = 5000


@dataclass(frozen=True)
class Grammar:
    """G, together with its words and their pronunciations.

    Attributes:
        words: The vocabulary. Label k is words[k − 1].
        pronunciations: The pronunciations of each word.
        transducer: G itself. Its back-off arcs read `backoff_label` and write nothing.
        rejects: Whether speech may well lie outside the grammar, so that it may be rejected.
        inside_words: Whether the words are really phones inside longer words. The decision trees
            should then not take them for words of one phone.
        spelling: How new words are spelled, if the vocabulary is open. The last word then stands
            for all that are new.
        full_model: The full n-gram model, if the transducer holds only a pruned part of it.
        phones: Whether this is the grammar of phone recognition.
    """

    words: tuple[str, ...]
    pronunciations: tuple[Variants, ...]
    transducer: Transducer
    rejects: bool = False
    inside_words: bool = False
    spelling: NewWordSpelling | None = None
    full_model: NgramAutomaton | None = None
    phones: bool = False

    @property
    def backoff_label(self) -> int:
        """The label of the disambiguation symbol #0, which follows those of the words."""
        return len(self.words) + 1


def word_loop(words: Sequence[str], lexicon: Lexicon, source: str) -> Grammar:
    """Return the grammar that allows the words in any sequence, all equally likely."""
    lexicon = add_guessed_pronunciations(lexicon, words, source)
    pronunciations = dict(_pronounceable_words(words, lexicon, source).values())

    cost = math.log(len(pronunciations))
    rows = [(0, 0, label, label, cost) for label in range(1, len(pronunciations) + 1)]
    return Grammar(
        words=tuple(pronunciations),
        pronunciations=tuple(pronunciations.values()),
        transducer=Transducer.from_rows(rows, {0: 0.0}),
    )


def phone_pair_grammar(
    pairs: np.ndarray, phones: Sequence[str], *, inside_words: bool = False
) -> Grammar:
    """Return the grammar in which a phone may be followed by any that followed it in training.

    All those are equally likely, and any phone may start or end an utterance.

    Args:
        pairs: (phones, phones) whether the column's phone ever followed the row's.
        phones: The names of the phones.
        inside_words: See `Grammar`.
    """
    seen_phones = [phone for phone in range(FIRST_SPEECH, len(phones)) if pairs[:, phone].any()]
    label_of = {phone: label for label, phone in enumerate(seen_phones, 1)}

    # State 0 is the start, and state k follows the phone with the label k.
    labels_by_state = [list(label_of.values())]
    for phone in seen_phones:
        labels_by_state.append([label_of[after] for after in seen_phones if pairs[phone, after]])

    rows: list[ArcRow] = []
    for state, labels in enumerate(labels_by_state):
        rows += [(state, label, label, label, math.log(len(labels))) for label in labels]
    finals = dict.fromkeys(range(len(labels_by_state)), 0.0)

    return Grammar(
        words=tuple(phones[phone] for phone in seen_phones),
        pronunciations=tuple({(phone,): 1.0} for phone in seen_phones),
        transducer=Transducer.from_rows(rows, finals),
        inside_words=inside_words,
    )


def phone_ngram_grammar(model: NgramModel, lexicon: Lexicon) -> Grammar:
    """Return the grammar of phone recognition, from an n-gram model over the names of phones."""
    phones = [
        phone
        for phone, name in enumerate(lexicon.phones)
        if phone >= FIRST_SPEECH and name in model.vocabulary
    ]
    names = tuple(lexicon.phones[phone] for phone in phones)

    automaton = build_automaton(ngram_trie(model, _number_words(names)))
    rows, finals = _ngram_rows(automaton, backoff_label=len(names) + 1)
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
    """Return the grammar of a back-off n-gram model, without the words that the lexicon lacks.

    Args:
        model: The model of words.
        lexicon: Their pronunciations.
        source: The model's name in messages.
        spelling: A model whose words are phones. With it, `<unk>` stands for any word that they
            spell.
        static: Keep all of a large model in G. Otherwise a large model without `spelling` is
            pruned for the search, and kept in full for rescoring.
    """
    entries = _pronounceable_words(model.vocabulary, lexicon, source)
    if spelling is not None:
        entries.pop(UNKNOWN_WORD, None)  # The new word has to be the last.
        entries[UNKNOWN_WORD] = (NEW_WORD, {})
    words = tuple(word for word, _ in entries.values())
    pronunciations = tuple(variants for _, variants in entries.values())
    backoff_label = len(words) + 1

    trie = ngram_trie(model, _number_words(entries))
    if len(trie.labels) > _MAX_STATIC_NGRAMS and not static and spelling is None:
        automaton = build_automaton(prune_trie(trie, _SEARCHED_NGRAMS))
        full_model = build_automaton(trie)
    else:
        automaton = build_automaton(trie)
        full_model = None
    rows, finals = _ngram_rows(automaton, backoff_label)

    new_words = None
    if spelling is not None:
        new_words = NewWordSpelling(end_label=backoff_label + 1, pairs=_phone_pairs(pronunciations))
        letter_model = _spelling_automaton(spelling, lexicon, new_words)
        letter_rows, letter_finals = _ngram_rows(letter_model, backoff_label)
        rows = new_words.splice(
            word_rows=rows,
            new_word_label=len(words),
            letter_rows=letter_rows,
            letter_finals=letter_finals,
            letter_start=letter_model.start,
        )

    return Grammar(
        words=words,
        pronunciations=pronunciations,
        transducer=Transducer.from_rows(rows, finals, automaton.start),
        spelling=new_words,
        full_model=full_model,
    )


def _number_words(words: Iterable[str]) -> dict[str, int]:
    return {word: label for label, word in enumerate(words, 1)}


def _phone_pairs(pronunciations: Iterable[Variants]) -> frozenset[tuple[int, int]]:
    """Return the pairs of phones that follow each other in any of the pronunciations."""
    pairs: set[tuple[int, int]] = set()
    for phones in itertools.chain.from_iterable(pronunciations):
        pairs.update(itertools.pairwise(phones))
    return frozenset(pairs)


def _spelling_automaton(
    model: NgramModel, lexicon: Lexicon, new_words: NewWordSpelling
) -> NgramAutomaton:
    """Return a spelling model as an automaton over G's labels for letters."""
    label_of = {
        name: new_words.letter_label(phone)
        for phone, name in enumerate(lexicon.phones)
        if name in model.vocabulary
    }
    return build_automaton(ngram_trie(model, label_of))


def _ngram_rows(model: NgramAutomaton, backoff_label: int) -> tuple[np.ndarray, dict[int, float]]:
    """Return the rows of an n-gram model's arcs, and the costs of its final states.

    Unless the model is small enough to do without, each state but that of the empty history has an
    arc that reads `backoff_label`.
    """
    states = np.arange(len(model.backoff_targets))
    unigrams = model.labels[: model.first[1]]
    word_count = len(unigrams) - 1  # One of them is the end of the sentence.

    if len(states) * word_count <= _MAX_EXPANDED_ARCS:
        sources = np.repeat(states, len(unigrams))
        labels = np.tile(unigrams, len(states))
        targets, costs = model.follow(sources, labels)
        backoff_rows = np.zeros((0, 5))
    else:
        sources = np.repeat(states, np.diff(model.first))
        labels = model.labels
        targets = model.targets
        costs = model.costs
        backoff_rows = arc_rows(
            states[1:], model.backoff_targets[1:], backoff_label, EPSILON, model.backoff_costs[1:]
        )

    word_rows = arc_rows(sources, targets, labels, labels, costs)[labels != END_LABEL]
    rows = np.vstack([word_rows, backoff_rows])

    # The end of the sentence becomes a final cost. Every path starts by passing the same back-offs,
    # so their cost may as well be paid there too.
    ends_sentence = (labels == END_LABEL) & np.isfinite(costs)
    final_costs = costs[ends_sentence] + model.start_cost
    finals = dict(zip(sources[ends_sentence].tolist(), final_costs.tolist(), strict=True))

    return rows[np.isfinite(rows[:, COST])], finals


def _pronounceable_words(
    words: Sequence[str], lexicon: Lexicon, source: str
) -> dict[str, tuple[str, Variants]]:
    """Map each word that has phones to its spelling in results and its pronunciations.

    One warning lists the words that the lexicon lacks.
    """
    entries = {}
    missing = []
    for word in words:
        if word in (SENTENCE_START, SENTENCE_END):
            continue

        # `<unk>` counts only if the lexicon lists it as such, and not for the sake of a word "unk".
        headword = lexicon.headword(word)
        if word == UNKNOWN_WORD and (headword is None or not headword.startswith("<")):
            continue

        variants = lexicon.pronounce(word)
        if variants is None:
            missing.append(word)
        elif any(variants):
            # Only letter case gives way to the lexicon's, so "a." and "a" stay two words.
            if headword and headword.casefold() == word.casefold():
                entries[word] = (headword, variants)
            else:
                entries[word] = (word, variants)

    if not entries:
        raise HsmmasrError(f"{source}: none of its words is in the lexicon")
    if missing:
        log.warning(
            "%s: left out %d of %d words that the lexicon lacks: %s",
            source,
            len(missing),
            len(missing) + len(entries),
            abridged_list(missing),
        )
    return entries


def add_guessed_pronunciations(lexicon: Lexicon, words: Sequence[str], source: str) -> Lexicon:
    """Return the lexicon with guesses for those of the words that it lacks, and warn of them."""
    guesses = predict_pronunciations(lexicon, words)

    if guesses:
        log.warning(
            "%s: guessed the pronunciations of %d words: %s",
            source,
            len(guesses),
            format_guesses(lexicon, guesses),
        )
    return lexicon.with_words(guesses)


def format_guesses(lexicon: Lexicon, guesses: Mapping[str, Variants]) -> str:
    """Return the first few guessed words for a message, each as in `Ayr (EH R)`."""
    examples = []
    for word, variants in guesses.items():
        phone_names = " ".join(lexicon.phones[phone] for phone in next(iter(variants)))
        examples.append(f"{word} ({phone_names})")
    return abridged_list(examples)


def check_coverage(model: NgramModel, lexicon: Lexicon, source: str) -> None:
    """Raise an error if a language model and a lexicon evidently do not belong together.

    That is so if the lexicon lacks most of the model's words, both by their number and by their
    probability. A large model may lose most of its words, as long as they are the rare ones.
    """
    probabilities = {}
    for (index,), log_probability, _ in model.orders[0]:
        word = model.vocabulary[index]
        if word not in (SENTENCE_START, SENTENCE_END, UNKNOWN_WORD):
            probabilities[word] = 10**log_probability

    missing = [word for word in probabilities if lexicon.pronounce(word) is None]
    missing.sort(key=lambda word: -probabilities[word])
    missing_probability = sum(probabilities[word] for word in missing)

    lacks_most_words = 2 * len(missing) > len(probabilities)
    lacks_most_probability = 2 * missing_probability > sum(probabilities.values())
    if lacks_most_words and lacks_most_probability:
        raise HsmmasrError(
            f"{source}: the lexicon lacks {len(missing)} of its {len(probabilities)} words, "
            "so most of what it expects could not be recognized; "
            f"give their pronunciations with --lexicon: {abridged_list(missing)}"
        )
