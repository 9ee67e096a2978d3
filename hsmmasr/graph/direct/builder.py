"""From a grammar of n-grams to its graph."""

from __future__ import annotations

import numpy as np

from ...lexicon.phones import pronunciation_keys
from ...model.model import Model
from ..context import Windows, phone_windows
from ..grammar import Grammar
from ..graph import Graph
from ..labels import phone_label, spelled_labels
from ..lexicon import pause_probabilities, pronunciation_costs
from ..transducer import ARC
from ..whole_language import WholeLanguage
from . import expansion
from .expansion import ARCS, FULL, MEMBER, STATES, Phones, Work
from .trees import START, PhoneGraph, Pronunciations, phone_graph

# States for each arc of L∘G and each state of a phone. It is a first guess, and pages that stay untouched cost nothing.
_GROWTH = 2


def direct_graph(model: Model, grammar: Grammar) -> Graph:
    """It allows the paths of `compile_graph`'s at the same costs, but is not minimal."""
    words, spellings, costs = zip(*pronunciation_costs(grammar, model.lexicon), strict=True)
    said = Pronunciations(np.array(words), np.array(costs), *spelled_labels(spellings))
    pauses = pause_probabilities(grammar, model.lexicon, model.acoustic.pause_probability)
    windows = phone_windows(model.acoustic, grammar)
    phones = _with_chains(phone_graph(grammar, said, pauses), windows, len(model.lexicon.phones))
    size = _GROWTH * model.acoustic.states * len(phones.arcs) + 2**12
    while (work := _expanded(phones, size)).counts[FULL]:
        del work
        size *= 2
    states, start = work.counts[STATES], int(work.boundaries[0]["state"])
    arrays = work.first[: 2 * states + 1], work.arcs[: work.counts[ARCS]], work.finals[:states]
    language = _whole_language(grammar, said, pauses)
    labels = windows.triphones.labels
    return Graph(
        *arrays,
        start,
        labels,
        grammar.words,
        model.graph_digest,
        language=language,
        phones=grammar.phones,
    )


def _with_chains(graph: PhoneGraph, windows: Windows, phones: int) -> Phones:
    row_of = np.zeros((phones, phone_label(phones, 0)), np.int32)
    row_of[windows.left, windows.center] = 1
    row_of[row_of > 0] = np.arange(np.count_nonzero(row_of))
    chain_of, rows = (
        np.zeros((row_of.max() + 1, phones), np.int32),
        row_of[windows.left, windows.center],
    )
    chain_of[rows, np.maximum(windows.right - 1, 0) // 4] = windows.chains
    chains = windows.triphones.chains.astype(np.int32)
    return Phones(
        graph.first, graph.arcs, graph.backoffs, graph.backoff_costs, row_of, chain_of, chains
    )


def _expanded(phones: Phones, states: int) -> Work:
    # The start takes in the arcs of each state of G that it backs off to.
    widest, node = int(np.diff(phones.first).max()), START
    while node >= 0:
        widest, node = widest + phones.first[node + 1] - phones.first[node], phones.backoffs[node]
    work = Work(
        np.zeros(FULL + 1, np.int64),
        np.zeros(2 * states + 1, np.int32),
        np.empty(3 * states, ARC),
        np.empty(states, np.float32),
        np.empty(2 * states, MEMBER),
        np.empty(states, expansion.BOUNDARY),
        np.empty(states, np.int32),
        np.zeros(1 << (states - 1).bit_length(), expansion.ENTRY),
        np.empty(widest, MEMBER),
        np.empty(widest, MEMBER),
        np.empty(states, MEMBER),
    )
    expansion.expand(phones, START, work)
    return work


def _whole_language(
    grammar: Grammar, said: Pronunciations, pauses: np.ndarray
) -> WholeLanguage | None:
    keys = pronunciation_keys(said.words, (said.labels - 1) // 4, said.first)
    order = np.flatnonzero(said.costs)[np.argsort(keys[said.costs != 0])]
    return grammar.whole and WholeLanguage(grammar.whole, pauses, keys[order], said.costs[order])
