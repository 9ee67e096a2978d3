"""C: the transducer from tied triphones to phones, within words and across their boundaries.

A state of C is a pair (left phone, pending phone). The pending phone has been written, but its
triphone is not known until the phone after it is. So the arc that writes the next phone reads the
pending phone's triphone, and C's input runs one phone behind its output:

    start ──#:n──▶ (sil, n) ──sil−n+ow:ow──▶ (n, ow) ──n−ow+sil:ε──▶ final

Triphones that the trees tie to the same chain of state labels share one input label.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..lexicon.phones import BEGIN, END, FIRST_SPEECH, INSIDE, SILENCE, SINGLE
from .grammar import Grammar
from .labels import (
    StateLabels,
    distinct_rows,
    label_states,
    phone_label,
    phone_label_limit,
    phone_of,
    position_of,
    pronunciation_labels,
)
from .transducer import EPSILON, Transducer, arc_rows, self_loops

_START, _FINAL, _FIRST_PENDING = range(3)


@dataclass(frozen=True)
class Triphones:
    """The tied triphones of a graph, which H writes and C reads.

    Attributes:
        labels: The state labels that the triphones are made of.
        chains: (triphones, states) in sorted order. Label k is the state labels chains[k − 1].
        symbol_count: The number of disambiguation symbols, whose labels follow the triphones'.
    """

    labels: StateLabels
    chains: np.ndarray
    symbol_count: int


@dataclass(frozen=True)
class PhoneWindows:
    """Every window of three phones that a grammar's words can form.

    Attributes:
        left: (windows,) the phone before.
        center: (windows,) the phone label in the middle.
        right: (windows,) the phone label after, or epsilon at the end of an utterance.
        chain_indices: (windows,) the row of `triphones.chains` that models the middle phone.
        triphones: The tied triphones of all the windows.
        first_labels: The phone labels that may start an utterance, in rising order.
    """

    left: np.ndarray
    center: np.ndarray
    right: np.ndarray
    chain_indices: np.ndarray
    triphones: Triphones
    first_labels: list[int]


def context_transducer(
    model: AcousticModel, grammar: Grammar, phone_count: int, symbol_count: int
) -> tuple[Transducer, Triphones]:
    """Return C for the phone sequences that the grammar's words can form, and its input labels.

    `symbol_count` is the number of L's disambiguation symbols. C reads one more than that.
    """
    windows = phone_windows(model, grammar, symbol_count + 1)
    first_input_symbol = len(windows.triphones.chains) + 1
    first_output_symbol = phone_label_limit(phone_count)

    pending_pairs, _ = distinct_rows(np.stack([windows.left, windows.center], axis=1))
    pending_states = _FIRST_PENDING + np.arange(len(pending_pairs))
    state_of = np.zeros((phone_count, phone_label_limit(phone_count)), np.int64)
    state_of[pending_pairs[:, 0], pending_pairs[:, 1]] = pending_states

    # The first phone is written on a symbol of its own. On epsilon, a back-off before it and one
    # after it would read the same, and a determinizer that removes epsilons would add the two up.
    start_symbol = first_input_symbol + symbol_count
    first_labels = np.array(windows.first_labels)
    start_arcs = arc_rows(_START, state_of[SILENCE, first_labels], start_symbol, first_labels, 0)

    # Each window is an arc, after which its right phone is the pending one.
    right_is_speech = phone_of(windows.right) >= FIRST_SPEECH
    next_left = np.where(right_is_speech, phone_of(windows.center), SILENCE)
    window_arcs = arc_rows(
        sources=state_of[windows.left, windows.center],
        targets=np.where(windows.right == EPSILON, _FINAL, state_of[next_left, windows.right]),
        inputs=windows.chain_indices + 1,
        outputs=windows.right,
        costs=0,
    )

    symbols = np.arange(symbol_count)
    symbol_loops = self_loops(
        np.append(_START, pending_states),
        inputs=first_input_symbol + symbols,
        outputs=first_output_symbol + symbols,
    )

    rows = np.vstack([start_arcs, window_arcs, symbol_loops])
    return Transducer.from_rows(rows, {_FINAL: 0.0}), windows.triphones


def phone_windows(model: AcousticModel, grammar: Grammar, symbol_count: int = 0) -> PhoneWindows:
    """List the windows of three phones that the grammar's words can form, and tie them."""
    successors, first_labels, last_labels = _phone_successors(grammar)
    pending_pairs = _pending_pairs(successors, first_labels)

    # A pending phone makes one window with each label that may follow it.
    right_labels = {label: sorted(following) for label, following in successors.items()}
    for label in last_labels:
        right_labels[label].append(EPSILON)
    rights_by_pair = [right_labels[label] for _, label in pending_pairs]
    window_counts = [len(rights) for rights in rights_by_pair]
    left, center = np.repeat(pending_pairs, window_counts, axis=0).T
    right = np.concatenate(rights_by_pair)

    # Silence and noise take no context, and the end of an utterance counts as silence.
    center_phones = phone_of(center)
    has_right_context = (center_phones >= FIRST_SPEECH) & (right != EPSILON)
    right_phones = np.where(has_right_context, phone_of(right), SILENCE)
    window_contexts = np.stack([left, center_phones, right_phones, position_of(center)], axis=1)
    contexts, context_of_window = distinct_rows(window_contexts)

    tree_position = INSIDE if grammar.inside_words else None
    labels, context_chains = label_states(model, contexts, tree_position)
    chains, chain_of_context = distinct_rows(context_chains)

    return PhoneWindows(
        left=left,
        center=center,
        right=right,
        chain_indices=chain_of_context[context_of_window],
        triphones=Triphones(labels, chains, symbol_count),
        first_labels=sorted(first_labels),
    )


def _pending_pairs(
    successors: dict[int, set[int]], first_labels: set[int]
) -> list[tuple[int, int]]:
    """Return the sorted pairs (left phone, pending phone label) that are the states of C."""
    pairs = {(SILENCE, label) for label in first_labels}
    for previous, following in successors.items():
        previous_phone = phone_of(previous)
        for label in following:
            left = previous_phone if phone_of(label) >= FIRST_SPEECH else SILENCE
            pairs.add((left, label))
    return sorted(pairs)


def _phone_successors(grammar: Grammar) -> tuple[dict[int, set[int]], set[int], set[int]]:
    """Return the labels that may follow each phone label, those that may start an utterance, and
    those that may end one.
    """
    pronunciations: list[tuple[int, ...]] = []
    for variants in grammar.pronunciations:
        pronunciations.extend(variants)
    labels, offsets = pronunciation_labels(pronunciations)

    silence = phone_label(SILENCE, SINGLE)
    first_labels = {silence, *labels[offsets[:-1]].tolist()}
    last_labels = {silence, *labels[offsets[1:] - 1].tolist()}

    # Within the lexicon's words. Each pair is packed into one integer, to find the distinct ones.
    successors: dict[int, set[int]] = defaultdict(set)
    word_goes_on = np.isin(position_of(labels[:-1]), (BEGIN, INSIDE))
    packed_pairs = labels[:-1][word_goes_on].astype(np.int64) << 32 | labels[1:][word_goes_on]
    for pair in np.unique(packed_pairs).tolist():
        successors[pair >> 32].add(pair & 0xFFFFFFFF)

    # Within spelled words.
    if grammar.spelling is not None:
        for previous, following in grammar.spelling.successors().items():
            successors[previous] |= following
            if position_of(previous) == BEGIN:
                first_labels.add(previous)
            last_labels.update(label for label in following if position_of(label) == END)

    # Across a word boundary anything may follow anything, except that a pause follows no pause.
    for label in last_labels:
        if label == silence:
            successors[label] |= first_labels - {silence}
        else:
            successors[label] |= first_labels

    return successors, first_labels, last_labels
