"""Building a search graph from a language model, a grammar or a list of words."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from .errors import HsmmasrError, file_error
from .formats.corpora.corpus import PathLike
from .formats.language.lexicon import LexiconEntries, read_lexicon
from .formats.outputs import Outputs
from .graph.graph import Graph
from .kernels.sources import source_digest
from .lexicon.lexicon import LackingPhonesError, Lexicon
from .model.model import Model
from .runtime.cache import cached
from .runtime.progress import log
from .runtime.snapshots import load_snapshot, save_snapshot
from .shipped import general_english_name
from .storage import as_model, load_graph
from .types.words import clean_text

AddedWords = PathLike | Sequence[str] | Mapping[str, float]


def build_graph(
    model: Model | PathLike | None = None,
    *,
    lm: PathLike | None = None,
    grammar: PathLike | None = None,
    words: PathLike | Sequence[str] | None = None,
    phones: bool = False,
    lexicon: PathLike | None = None,
    add_words: AddedWords | None = None,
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
        lexicon: A file of pronunciations that add to the model's, or replace them. Its new words
            also join the model's own language model, though not that of `lm`.
        add_words: Names and phrases to add to the language model: a file, a list, or a mapping from
            each to the factor that makes it likelier. Results spell them as they are given.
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
        _check_export_folder(openfst, inputs=(model, lm, grammar, words, lexicon, add_words))

    sources = [source for source in (lm, grammar, words) if source is not None]
    if len(sources) > 1 or (sources and phones):
        raise HsmmasrError("give only one of lm, grammar, words and phones")
    has_ngrams = grammar is None and words is None and not phones
    if add_words is not None and not has_ngrams:
        raise HsmmasrError("words can be added to a language model, but not to a grammar or a list")

    entries = _read_entries(loaded_model, lexicon)
    full_lexicon = _with_entries(loaded_model, entries, lexicon, language)
    boosts = _read_boosts(add_words)

    def compile_now() -> Graph:
        # A graph from the cache needs none of these.
        from .graph.compile import compile_graph
        from .graph.export import export_fsts
        from .graph.sources import closed_grammar, language_model_grammar

        if has_ngrams:
            listed_words = list(entries) if lm is None else []
            acceptor = language_model_grammar(
                loaded_model, full_lexicon, lm, listed_words, boosts, static
            )
        else:
            acceptor = closed_grammar(loaded_model, full_lexicon, grammar=grammar, words=words)

        graph = compile_graph(loaded_model, acceptor, static=static)
        if openfst is not None:
            export_fsts(loaded_model, acceptor, graph, Path(openfst))
        return graph

    shipped_name = general_english_name(loaded_model)
    if shipped_name and has_ngrams and not static and lm is None and language is None:
        return _general_english_graph(loaded_model, shipped_name, compile_now, (entries, boosts))
    return compile_now()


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


def extended_lexicon(model: Model, path: PathLike | None, language: str | None = None) -> Lexicon:
    """Return the model's lexicon with the pronunciations of a file and a language code, if any."""
    return _with_entries(model, _read_entries(model, path), path, language)


def _read_entries(model: Model, path: PathLike | None) -> LexiconEntries:
    return {} if path is None else read_lexicon(Path(path), model.lexicon.phones)


def _with_entries(
    model: Model, entries: LexiconEntries, path: PathLike | None, language: str | None
) -> Lexicon:
    lexicon = model.lexicon.speaking(language)
    if path is None:
        return lexicon

    try:
        return lexicon.extended(entries, model.settings.lexicon.silence.split())
    except LackingPhonesError as error:
        # The error keeps its class, by which the aligner knows to suggest the nearest phones.
        message = str(file_error(path, str(error)))
        raise LackingPhonesError(message) from None


def _read_boosts(add_words: AddedWords | None) -> dict[str, float]:
    """Return each phrase to add to a language model, with the factor that makes it likelier."""
    if isinstance(add_words, str | os.PathLike):
        from .formats.language.word_list import read_boosted_phrases

        return read_boosted_phrases(Path(add_words))

    boosts = {}
    for phrase in add_words or ():
        boost = add_words[phrase] if isinstance(add_words, Mapping) else 1.0
        if not 0 < boost < math.inf:
            raise HsmmasrError(f"the boost of '{phrase}' must be above 0, not {boost}")
        if words := clean_text(phrase).split():
            boosts[" ".join(words)] = float(boost)
    return boosts


def _general_english_graph(
    model: Model,
    shipped_name: str,
    compile_now: Callable[[], Graph],
    additions: tuple[LexiconEntries, Mapping[str, float]],
) -> Graph:
    """Return the graph of a shipped model's own language, from the cache if it is there.

    That graph takes seconds to compile, and is too large to ship. Beside the plain one, the cache
    keeps that with the latest `additions`, which are a user's pronunciations and phrases.
    """

    def build() -> Graph:
        log.info("Compiling the graph of general English; later runs reuse it")
        graph = compile_now()
        _ = graph.epsilon_targets  # This is a cached property, and so is saved with the graph.
        return graph

    # The cached graph is replaced when the model or the code that compiles graphs changes.
    ngram_counts = [len(ngrams.words) for ngrams in model.language.orders]
    sizes = (ngram_counts, len(model.lexicon.words))
    code_digest = source_digest(__file__, "hsmmasr")
    key = (model.graph_digest, (model.acoustic.pause_probability, sizes, code_digest))
    if not any(additions):
        return cached(f"{shipped_name}-graph", key, build, load_snapshot, save_snapshot)

    extended_key = (key, additions)
    return cached(
        f"{shipped_name}-extended-graph", extended_key, build, load_snapshot, save_snapshot
    )


def _check_export_folder(folder: PathLike, inputs: Sequence[object]) -> None:
    """Fail before compiling if an OpenFst file cannot be written or would replace an input."""
    from .graph.export import EXPORTED_FSTS

    input_paths = [Path(source) for source in inputs if isinstance(source, str | os.PathLike)]
    outputs = Outputs(input_paths)
    for part in EXPORTED_FSTS:
        outputs.claim(Path(folder, f"{part}.fst"))
