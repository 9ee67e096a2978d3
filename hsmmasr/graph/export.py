"""Write H, C, L, G and their composition as OpenFst files, with symbol tables."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from ..config.settings import SearchSettings
from ..formats.outputs import write_output
from ..model.model import Model
from .compile import build_components
from .context import Triphones
from .grammar import Grammar
from .graph import Graph
from .labels import phone_label_names
from .openfst.binary import to_vector_format
from .states import expand_durations
from .transducer import EPSILON, Transducer

# The files' names, without the suffix `.fst`.
EXPORTED_FSTS = ("G", "L", "C", "H", "HCLG")


def export_fsts(model: Model, grammar: Grammar, graph: Graph, folder: Path) -> None:
    """Write each of `EXPORTED_FSTS` to a file in the folder.

    H and HCLG are in expanded form, and read columns of the score matrix. Only HCLG has the search
    weights built in.
    """
    components = build_components(model, grammar)
    triphones = components.triphones
    weighted_model = model.for_phones if graph.phones else model
    expanded_states = expand_durations(components.states, triphones.labels, model.duration_table)
    expanded_whole = expanded_graph(model, graph, weighted_model.settings.search)

    phones = model.lexicon.phones
    symbol_names = [f"#{number}" for number in range(triphones.symbol_count)]
    word_names = _word_names(grammar, phones)
    phone_names = phone_label_names(phones) + symbol_names
    triphone_names = _triphone_names(triphones, phones) + symbol_names
    senone_names = ["s" + "+".join(map(str, densities)) for densities in triphones.labels.senones]

    for name, transducer, input_names, output_names in (
        ("G", grammar.transducer, word_names, word_names),
        ("L", components.lexicon, phone_names, word_names),
        ("C", components.context, triphone_names, phone_names),
        ("H", expanded_states, senone_names, triphone_names),
        ("HCLG", expanded_whole, senone_names, word_names),
    ):
        write_output(
            folder / f"{name}.fst", to_vector_format(transducer, (input_names, output_names))
        )


def expanded_graph(model: Model, graph: Graph, search: SearchSettings) -> Transducer:
    """Return the graph for any frame-by-frame decoder, with weights and durations built in."""
    arcs = graph.arcs.copy()
    word_penalties = np.where(arcs["output"] != EPSILON, search.insertion_penalty, 0.0)
    arcs["cost"] = search.lm_weight * arcs["cost"] + word_penalties
    arcs["cost"] += np.where(arcs["output"] == graph.new_word, search.new_word_penalty, 0.0)

    finals = graph.finals.copy()
    finals[np.isfinite(finals)] *= search.lm_weight

    weighted = dataclasses.replace(graph.transducer(), arcs=arcs, finals=finals)
    durations = model.duration_table.scaled(search.duration_weight)
    return expand_durations(weighted, graph.labels, durations)


def _word_names(grammar: Grammar, phones: tuple[str, ...]) -> list[str]:
    """Name G's labels: the words, the back-off symbol, and any that spell new words."""
    names = [*grammar.words, "#0"]
    if grammar.spelling is not None:
        names.append("</w>")
        names += [f"+{phone}" for phone in phones[1:]]
    return names


def _triphone_names(triphones: Triphones, phones: tuple[str, ...]) -> list[str]:
    """Name each tied triphone by its middle phone and its label, as in `AH/17`."""
    middle_phones = triphones.labels.table["phone"][triphones.chains[:, 0]]
    return [f"{phones[phone]}/{label}" for label, phone in enumerate(middle_phones, 1)]
