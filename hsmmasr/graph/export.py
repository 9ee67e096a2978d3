"""H, C, L, G and their composition as OpenFst files, with symbol tables."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from ..config.settings import SearchSettings
from ..formats.outputs import write_output
from ..model.model import Model
from .compile import build_parts
from .grammar import Grammar
from .graph import Graph
from .labels import phone_label_names
from .openfst.binary import to_vector_format
from .states import expand_durations
from .transducer import EPSILON, Transducer

PARTS = "G", "L", "C", "H", "HCLG"


def expanded_graph(model: Model, graph: Graph, search: SearchSettings) -> Transducer:
    """The graph for any frame-by-frame decoder, with the weights and the duration bounds built in."""
    arcs = graph.arcs.copy()
    arcs["cost"] = search.lm_weight * arcs["cost"] + search.insertion_penalty * (
        arcs["output"] != EPSILON
    )
    arcs["cost"] += search.new_word_penalty * (arcs["output"] == graph.new_word)
    finals = graph.finals.copy()
    finals[np.isfinite(finals)] *= search.lm_weight
    weighted = dataclasses.replace(graph.transducer(), arcs=arcs, finals=finals)
    return expand_durations(
        weighted, graph.labels, model.duration_table.scaled(search.duration_weight)
    )


def export_parts(model: Model, grammar: Grammar, graph: Graph, folder: Path) -> None:
    """H is expanded, and reads columns of the score matrix. The four parts carry no weights; HCLG does."""
    parts = build_parts(model, grammar)
    search = (model.for_phones if graph.phones else model).settings.search
    labels, names = parts.triphones.labels, model.lexicon.phones
    symbols = [f"#{number}" for number in range(parts.triphones.symbols)]
    words = [
        *grammar.words,
        symbols[0],
        *(["</w>", *(f"+{name}" for name in names[1:])] if grammar.spelling else []),
    ]
    phones = [*phone_label_names(names), *symbols]
    chains = [
        f"{names[labels.table['phone'][chain[0]]]}/{k}"
        for k, chain in enumerate(parts.triphones.chains, 1)
    ]
    senones = ["s" + "+".join(map(str, row)) for row in labels.senones]
    for name, transducer, inputs, outputs in (
        ("G", grammar.transducer, words, words),
        ("L", parts.lexicon, phones, words),
        ("C", parts.context, chains + symbols, phones),
        (
            "H",
            expand_durations(parts.states, labels, model.duration_table),
            senones,
            chains + symbols,
        ),
        ("HCLG", expanded_graph(model, graph, search), senones, words),
    ):
        write_output(folder / f"{name}.fst", to_vector_format(transducer, (inputs, outputs)))
