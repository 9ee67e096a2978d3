"""Build the decoding graph of an n-gram grammar without OpenFst."""

from __future__ import annotations

import numpy as np

from ...lexicon.phones import SILENCE, pronunciation_keys
from ...lm.automaton import NgramAutomaton
from ...model.model import Model
from ..context import PhoneWindows, phone_windows
from ..grammar import Grammar
from ..graph import Graph
from ..labels import phone_label_limit, phone_of, pronunciation_labels
from ..lexicon import pause_probabilities, pronunciation_costs
from ..rescoring_model import RescoringModel
from ..transducer import ARC, EPSILON
from . import NO_BACKOFF
from .expansion import (
    ARC_COUNT,
    BOUNDARY,
    HASH_ENTRY,
    KEYED_ARC,
    OVERFLOW,
    STATE_COUNT,
    ExpansionInput,
    ExpansionWorkspace,
    expand_phone_graph,
)
from .trees import START_NODE, PhoneGraph, PronunciationTable, build_phone_graph

# The first guess at the graph's size is this many states for each arc of L∘G and each state of a
# phone. Guessing high is cheap, since pages of memory that stay untouched cost nothing.
_GROWTH_FACTOR = 2
# So many states are added to that guess, for the sake of small graphs.
_SPARE_STATES = 2**12
# The room that is reserved with each state. If any array overflows, all are doubled.
_ARCS_PER_STATE = 3
_MEMBERS_PER_STATE = 2


def direct_graph(model: Model, grammar: Grammar) -> Graph:
    """Return a graph with the same paths and costs as OpenFst would give, but not a minimal one."""
    pronunciations = _pronunciation_table(model, grammar)
    pauses = pause_probabilities(grammar, model.lexicon, model.acoustic.pause_probability)
    windows = phone_windows(model.acoustic, grammar)
    phone_graph = build_phone_graph(grammar, pronunciations, pauses)

    source = _expansion_input(phone_graph, windows, len(model.lexicon.phones))
    capacity = _GROWTH_FACTOR * model.acoustic.states * len(phone_graph.arcs) + _SPARE_STATES
    work = _expand(source, capacity)

    rescoring_model = None
    if grammar.full_model is not None:
        rescoring_model = _rescoring_model(grammar.full_model, pronunciations, pauses)

    state_count = work.counts[STATE_COUNT]
    return Graph(
        first=work.first[: 2 * state_count + 1],
        arcs=work.arcs[: work.counts[ARC_COUNT]],
        finals=work.finals[:state_count],
        start=int(work.boundaries[0]["state"]),
        labels=windows.triphones.labels,
        words=grammar.words,
        model_digest=model.graph_digest,
        language=rescoring_model,
        phones=grammar.phones,
    )


def _pronunciation_table(model: Model, grammar: Grammar) -> PronunciationTable:
    words, phones, costs = zip(*pronunciation_costs(grammar, model.lexicon), strict=True)
    labels, offsets = pronunciation_labels(phones)
    return PronunciationTable(
        words=np.array(words), costs=np.array(costs), labels=labels, first=offsets
    )


def _expansion_input(graph: PhoneGraph, windows: PhoneWindows, phone_count: int) -> ExpansionInput:
    """Join L∘G with the tables in which the kernel looks up each window's chain of states."""
    # Each pair of a left phone and a phone label that occurs gets a row.
    occurs = np.zeros((phone_count, phone_label_limit(phone_count)), bool)
    occurs[windows.left, windows.center] = True
    row_count = np.count_nonzero(occurs)
    row_of = np.zeros(occurs.shape, np.int32)
    row_of[occurs] = np.arange(row_count)

    right_phones = np.where(windows.right == EPSILON, SILENCE, phone_of(windows.right))
    chain_of = np.zeros((row_count, phone_count), np.int32)
    chain_of[row_of[windows.left, windows.center], right_phones] = windows.chain_indices

    return ExpansionInput(
        first=graph.first,
        arcs=graph.arcs,
        backoff_targets=graph.backoff_targets,
        backoff_costs=graph.backoff_costs,
        row_of=row_of,
        chain_of=chain_of,
        chains=windows.triphones.chains.astype(np.int32),
    )


def _expand(source: ExpansionInput, capacity: int) -> ExpansionWorkspace:
    """Run the kernel with room for `capacity` states, and again with more until the graph fits."""
    while True:
        work = _allocate_workspace(capacity, _max_next_phones(source))
        expand_phone_graph(source, START_NODE, work)
        if not work.counts[OVERFLOW]:
            return work

        del work  # Free these arrays before larger ones are allocated.
        capacity *= 2


def _max_next_phones(source: ExpansionInput) -> int:
    """Return a bound on the number of arcs of L∘G that the kernel handles at once."""
    arc_counts = np.diff(source.first)
    bound = int(arc_counts.max())

    # The start takes in the arcs of each state of G that it backs off to.
    node = START_NODE
    while node != NO_BACKOFF:
        bound += int(arc_counts[node])
        node = source.backoff_targets[node]
    return bound


def _allocate_workspace(capacity: int, max_next_phones: int) -> ExpansionWorkspace:
    next_power_of_two = 1 << (capacity - 1).bit_length()
    return ExpansionWorkspace(
        counts=np.zeros(OVERFLOW + 1, np.int64),
        first=np.zeros(2 * capacity + 1, np.int32),
        arcs=np.empty(_ARCS_PER_STATE * capacity, ARC),
        finals=np.empty(capacity, np.float32),
        members=np.empty(_MEMBERS_PER_STATE * capacity, KEYED_ARC),
        boundaries=np.empty(capacity, BOUNDARY),
        stack=np.empty(capacity, np.int32),
        hash_table=np.zeros(next_power_of_two, HASH_ENTRY),
        next_phones=np.empty(max_next_phones, KEYED_ARC),
        branches=np.empty(max_next_phones, KEYED_ARC),
        boundary_arcs=np.empty(capacity, KEYED_ARC),
    )


def _rescoring_model(
    ngrams: NgramAutomaton, pronunciations: PronunciationTable, pauses: np.ndarray
) -> RescoringModel:
    """Join the full n-gram model with the costs of L. Free pronunciations need not be listed."""
    phones = phone_of(pronunciations.labels)
    keys = pronunciation_keys(pronunciations.words, phones, pronunciations.first)

    listed = np.flatnonzero(pronunciations.costs)
    listed = listed[np.argsort(keys[listed])]
    return RescoringModel(
        ngrams=ngrams, pauses=pauses, keys=keys[listed], costs=pronunciations.costs[listed]
    )
