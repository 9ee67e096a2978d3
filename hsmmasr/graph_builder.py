"""Building a search graph from a language model, a grammar or a list of words."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .errors import HsmmasrError, file_error
from .formats.cache import cached
from .formats.corpora.corpus import PathLike
from .formats.language.arpa import read_arpa
from .formats.language.jsgf import read_jsgf
from .formats.language.lexicon import read_lexicon
from .formats.language.word_list import read_word_list
from .formats.outputs import Outputs
from .graph import compile as compiler_module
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
from .shipped import general_english_name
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
    """Compile the search graph H∘C∘L∘G.

    At most one of `lm`, `grammar`, `words` and `phones` says what may be spoken. Without any, the
    language model that is stored in the model does.

    Args:
        model: A model or its path; by default, the English model.
        lm: An ARPA file.
        grammar: A JSGF file.
        words: Words that may come in any order, or a file of them.
        phones: Recognize phones, under the model's n-gram of phones and with its weights for them.
        lexicon: A file of pronunciations that add to the model's, or replace them.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default,
            the model's.
        static: Compile all of a large n-gram model with OpenFst. That is slow, and its back-off is
            approximate.
        openfst: A folder to write H, C, L, G and their composition to, as OpenFst files. It implies
            `static`.

    Returns:
        A graph that fits the model, and any model tuned or adapted from it.

    Raises:
        HsmmasrError: Several languages are given, a file cannot be read, or the graph would be
            empty or too large.
    """
    loaded_model = as_model(model)
    if openfst is not None:
        static = True
        _check_export_folder(openfst, inputs=(model, lm, grammar, words, lexicon))

    sources = [source for source in (lm, grammar, words) if source is not None]
    if len(sources) > 1 or (sources and phones):
        raise HsmmasrError("give only one of lm, grammar, words and phones")

    is_default = not (sources or phones or static) and lexicon is None and language is None
    if is_default:
        shipped_name = general_english_name(loaded_model)
        if shipped_name:
            return _general_english_graph(loaded_model, shipped_name)

    word_grammar = _make_grammar(
        loaded_model,
        extended_lexicon(loaded_model, lexicon, language),
        lm=lm,
        grammar=grammar,
        words=words,
        phones=phones,
        static=static,
    )
    graph = compile_graph(loaded_model, word_grammar, static=static)
    if openfst is not None:
        export_fsts(loaded_model, word_grammar, graph, Path(openfst))
    return graph


def as_graph(graph: Graph | PathLike | None, model: Model) -> Graph:
    """Return the graph that an argument stands for. None means that of the model's own language.

    A graph from a file is checked against the model here, so that the error can name the file.
    """
    if graph is None:
        return build_graph(model)
    if isinstance(graph, Graph):
        return graph

    loaded_graph = load_graph(graph)
    try:
        loaded_graph.check_fits(model)
    except HsmmasrError as error:
        raise file_error(graph, str(error)) from None
    return loaded_graph


def with_language_code(lexicon: Lexicon, language: str | None) -> Lexicon:
    """Return the lexicon set to speak numerals and symbols in `language`, if one is given."""
    if not language:
        return lexicon
    return replace(lexicon, language=language_code(language))


def extended_lexicon(model: Model, path: PathLike | None, language: str | None = None) -> Lexicon:
    """Return the model's lexicon with the pronunciations of a file and a language code, if any."""
    lexicon = with_language_code(model.lexicon, language)
    if path is None:
        return lexicon

    entries = read_lexicon(Path(path), model.lexicon.phones)
    try:
        return lexicon.extended(entries, model.settings.lexicon.silence.split())
    except HsmmasrError as error:
        raise file_error(path, str(error)) from None


def _make_grammar(
    model: Model,
    lexicon: Lexicon,
    *,
    lm: PathLike | None = None,
    grammar: PathLike | None = None,
    words: PathLike | Sequence[str] | None = None,
    phones: bool = False,
    static: bool = False,
) -> Grammar:
    """Return G, the acceptor of what may be spoken, from the arguments of `build_graph`."""
    if phones:
        phone_ngrams = model.phone_language or phone_ngrams_of_lexicon(model.lexicon)
        return phone_ngram_grammar(phone_ngrams, lexicon)

    if grammar is not None:
        rules = read_jsgf(Path(grammar))
        # The grammar's header may name a language, which serves if the lexicon has none.
        language = lexicon.orthography.language or rules.language
        return rule_grammar(rules, with_language_code(lexicon, language))

    if isinstance(words, str | os.PathLike):
        return word_loop(read_word_list(Path(words)), lexicon, os.fspath(words))
    if words is not None:
        return word_loop([clean_text(word) for word in words], lexicon, "the word list")

    if lm is not None:
        ngrams = read_arpa(Path(lm))
        check_coverage(ngrams, lexicon, os.fspath(lm))
        return ngram_grammar(ngrams, lexicon, os.fspath(lm), static=static)

    return ngram_grammar(
        model.language, lexicon, "the model's language model", model.spelling, static=static
    )


def _general_english_graph(model: Model, shipped_name: str) -> Graph:
    """Return the default graph of a shipped model, from the cache if it is there.

    That graph takes seconds to compile, and is too large to ship.
    """

    def build() -> Graph:
        log.info("Compiling the graph of general English; later runs reuse it")
        return compile_graph(model, _make_grammar(model, model.lexicon), static=False)

    # The cached graph is replaced when the model or the code that compiles graphs changes.
    ngram_counts = [len(ngrams.words) for ngrams in model.language.orders]
    sizes = (ngram_counts, len(model.lexicon.words))
    code_digest = source_digest(compiler_module.__file__, "hsmmasr.graph")
    key = (model.graph_digest, (model.acoustic.pause_probability, sizes, code_digest))
    return cached(f"{shipped_name}-graph", key, build, load_graph, save_graph)


def _check_export_folder(folder: PathLike, inputs: Sequence[object]) -> None:
    """Fail before compiling if an OpenFst file cannot be written or would replace an input."""
    input_paths = [Path(source) for source in inputs if isinstance(source, str | os.PathLike)]
    outputs = Outputs(input_paths)
    for part in EXPORTED_FSTS:
        outputs.claim(Path(folder, f"{part}.fst"))
