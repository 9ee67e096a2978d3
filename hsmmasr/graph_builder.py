"""From a language, in any of its forms, to a graph."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .errors import HsmmasrError, file_error
from .formats.cache import cached
from .formats.corpora.corpus import PathLike
from .formats.language.arpa import read_arpa
from .formats.language.jsgf import read_jsgf
from .formats.language.lexicon import read_lexicon
from .formats.language.word_list import read_word_list
from .formats.outputs import Outputs
from .graph import compile as compilation
from .graph.compile import compile_graph
from .graph.export import EXPORTED_FSTS, export_fsts
from .graph.grammar import Grammar, check_coverage, ngram_grammar, phone_ngram_grammar, word_loop
from .graph.graph import Graph, save_graph
from .graph.rules import rule_grammar
from .kernels.sources import source_digest
from .lexicon.lexicon import Lexicon
from .lexicon.phone_ngrams import phone_ngrams_of_lexicon
from .model.model import Model
from .runtime.progress import log
from .shipped import shipped_name
from .storage import as_model, load_graph
from .text.orthography import language_code
from .types.words import clean_text


def build_graph(
    model: Model | PathLike | None = None,
    *,
    lm: PathLike | None = None,
    grammar: PathLike | None = None,
    words: PathLike | Sequence[str] | None = None,
    phones: bool = False,
    lexicon: PathLike | None = None,
    language: str | None = None,
    static: bool = False,
    openfst: PathLike | None = None,
) -> Graph:
    """Compile the search graph of a language. Without one, it is for the language stored in the model.

    Args:
        model: A model or its path; by default, the English model.
        lm: An ARPA file.
        grammar: A JSGF file.
        words: Words, or a file of them, that may come in any order.
        phones: Recognize phones, under the model's n-gram of phones and with its weights for them.
        lexicon: Pronunciations that add to the model's, or replace them.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default, the model's.
        static: Compile all of a large n-gram model with OpenFst. That is slow, and its back-off is approximate.
        openfst: A folder to write H, C, L, G and their composition to, as OpenFst files. It implies `static`.

    Returns:
        A graph that fits the model, and any model tuned or adapted from it.

    Raises:
        HsmmasrError: Several languages are given, a file cannot be read, or the graph would be empty or too large.
    """
    loaded = as_model(model)
    chosen: dict[str, Any] = {
        "lm": lm,
        "grammar": grammar,
        "words": words,
        "lexicon": lexicon,
        "language": language,
    }

    if openfst is not None:
        static = True
        named = [
            Path(each)
            for each in (model, lm, grammar, words, lexicon)
            if isinstance(each, str | os.PathLike)
        ]
        outputs = Outputs(named)
        for part in EXPORTED_FSTS:
            outputs.claim(Path(openfst, f"{part}.fst"))

    def build() -> Graph:
        language_grammar = choose_grammar(loaded, **chosen, phones=phones, static=static)
        graph = compile_graph(loaded, language_grammar, static=static)
        if openfst is not None:
            export_fsts(loaded, language_grammar, graph, Path(openfst))
        return graph

    own = all(each is None for each in chosen.values()) and not (phones or static)
    return (
        _general_english(loaded, name, build) if own and (name := shipped_name(loaded)) else build()
    )


def _general_english(model: Model, name: str, build: Callable[[], Graph]) -> Graph:
    """It takes seconds to compile and is too large to ship, so it is kept."""

    def announced() -> Graph:
        log.info("Compiling the graph of general English; later runs reuse it")
        return build()

    sizes = [len(each.words) for each in model.language.orders], len(model.lexicon.words)
    key = (
        model.acoustic.pause_probability,
        sizes,
        source_digest(compilation.__file__, "hsmmasr.graph"),
    )
    return cached(f"{name}-graph", (model.graph_digest, key), announced, load_graph, save_graph)


def choose_grammar(
    model: Model,
    *,
    lm: PathLike | None,
    grammar: PathLike | None,
    words: PathLike | Sequence[str] | None,
    phones: bool,
    lexicon: PathLike | None,
    language: str | None = None,
    static: bool = False,
) -> Grammar:
    if sum(each is not None for each in (lm, grammar, words)) + phones > 1:
        raise HsmmasrError("give only one of lm, grammar, words and phones")
    known = extended_lexicon(model, lexicon, language)
    if phones:
        return phone_ngram_grammar(
            model.phone_language or phone_ngrams_of_lexicon(model.lexicon), known
        )
    if grammar is not None:
        rules = read_jsgf(Path(grammar))
        return rule_grammar(rules, in_language(known, known.orthography.language or rules.language))
    if isinstance(words, str | os.PathLike):
        return word_loop(read_word_list(Path(words)), known, os.fspath(words))
    if words is not None:
        return word_loop([clean_text(word) for word in words], known, "the word list")
    if lm is not None:
        ngrams = read_arpa(Path(lm))
        check_coverage(ngrams, known, os.fspath(lm))
        return ngram_grammar(ngrams, known, os.fspath(lm), static=static)
    return ngram_grammar(
        model.language, known, "the model's language model", model.spelling, static=static
    )


def in_language(lexicon: Lexicon, language: str | None) -> Lexicon:
    return dataclasses.replace(lexicon, language=language_code(language)) if language else lexicon


def extended_lexicon(model: Model, path: PathLike | None, language: str | None = None) -> Lexicon:
    known = in_language(model.lexicon, language)
    if path is None:
        return known
    entries = read_lexicon(Path(path), model.lexicon.phones)
    try:
        return known.extended(entries, model.settings.lexicon.silence.split())
    except HsmmasrError as error:
        raise file_error(path, str(error)) from None


def as_graph(graph: Graph | PathLike | None, model: Model) -> Graph:
    if graph is None:
        return build_graph(model)
    if isinstance(graph, Graph):
        return graph
    loaded = load_graph(graph)
    try:
        loaded.check_fits(model)
    except HsmmasrError as error:
        raise file_error(graph, str(error)) from None
    return loaded
