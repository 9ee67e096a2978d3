"""G, the acceptor of what may be spoken, from the files and lists that a user gives."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..formats.corpora.corpus import PathLike
from ..formats.language.arpa import read_arpa
from ..formats.language.jsgf import read_jsgf
from ..formats.language.word_list import read_word_list
from ..lexicon.lexicon import Lexicon
from ..lexicon.phone_ngrams import phone_ngrams_of_lexicon
from ..model.model import Model
from ..types.words import clean_text
from .added_words import ExtendedLanguage, add_phrases, words_missing_from
from .grammar import Grammar, check_coverage, ngram_grammar, phone_ngram_grammar, word_loop
from .rules import rule_grammar


def closed_grammar(
    model: Model,
    lexicon: Lexicon,
    *,
    grammar: PathLike | None,
    words: PathLike | Sequence[str] | None,
) -> Grammar:
    """Return G, the acceptor of what may be spoken, for a grammar, words, or else phones."""
    if grammar is not None:
        rules = read_jsgf(Path(grammar))
        # The grammar's header may name a language, which serves if the lexicon has none.
        language = lexicon.orthography.language or rules.language
        return rule_grammar(rules, lexicon.speaking(language))

    if isinstance(words, str | os.PathLike):
        return word_loop(read_word_list(Path(words)), lexicon, os.fspath(words))
    if words is not None:
        return word_loop([clean_text(word) for word in words], lexicon, "the word list")

    phone_ngrams = model.phone_language or phone_ngrams_of_lexicon(model.lexicon)
    return phone_ngram_grammar(phone_ngrams, lexicon)


def language_model_grammar(
    model: Model,
    lexicon: Lexicon,
    lm: PathLike | None,
    listed_words: Sequence[str],
    boosts: Mapping[str, float],
    static: bool,
) -> Grammar:
    """Return G for an ARPA file, or else for the model's own language model.

    It gains the phrases of `boosts`, and those of the `listed_words` of a lexicon that it lacks.
    """
    ngrams = model.language
    spelling = model.spelling
    source = "the model's language model"
    if lm is not None:
        ngrams = read_arpa(Path(lm))
        spelling = None
        source = os.fspath(lm)
        check_coverage(ngrams, lexicon, source)

    # A lexicon may be a whole dictionary, whose words must not take the probability of the phrases.
    new_words = words_missing_from(ngrams, lexicon, listed_words, boosts)
    extended = ExtendedLanguage(ngrams, lexicon)
    extended = add_phrases(extended, dict.fromkeys(new_words, 1.0), "the lexicon")
    extended = add_phrases(extended, boosts, "the added words")

    grammar = ngram_grammar(extended.ngrams, extended.lexicon, source, spelling, static=static)
    return extended.respelled(grammar)
