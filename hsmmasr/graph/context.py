"""C: tied triphones to phones, across word boundaries.

A state is (left phone, pending phone). Its triphone is read when the phone after it is written.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..lexicon.phones import BEGIN, END, FIRST_SPEECH, INSIDE, SILENCE, SINGLE
from .grammar import Grammar
from .labels import StateLabels, distinct_rows, label_states, phone_label, spelled_labels
from .transducer import EPSILON, Transducer, arc_rows, self_loops

_START, _FINAL = 0, 1


@dataclass(frozen=True)
class Triphones:
    """Input label k of C is the chain of state labels chains[k − 1]; disambiguation symbols follow those."""

    labels: StateLabels
    chains: np.ndarray
    symbols: int


@dataclass(frozen=True)
class Windows:
    """The phones in context that a grammar's words can form. Window k has the phone label center[k] after the phone
    left[k], and before the label right[k] or the end. It is the chain triphones.chains[chains[k]].
    """

    left: np.ndarray
    center: np.ndarray
    right: np.ndarray
    chains: np.ndarray
    triphones: Triphones
    first_labels: list[int]


def phone_windows(model: AcousticModel, grammar: Grammar, symbols: int = 0) -> Windows:
    successors, first_labels, last_labels = _phone_successors(grammar)
    pending = sorted(
        {
            (_left((before - 1) // 4, after), after)
            for before, afters in successors.items()
            for after in afters
        }
        | {(SILENCE, label) for label in first_labels}
    )
    nexts = {
        label: [*sorted(afters), *[EPSILON] * (label in last_labels)]
        for label, afters in successors.items()
    }
    left, center = np.repeat(pending, [len(nexts[label]) for _, label in pending], axis=0).T
    right = np.concatenate([nexts[label] for _, label in pending])

    phone, right_phone = (center - 1) // 4, np.maximum(right - 1, 0) // 4
    contexts = np.stack(
        [left, phone, np.where(phone >= FIRST_SPEECH, right_phone, SILENCE), (center - 1) % 4],
        axis=1,
    )
    contexts, context_index = distinct_rows(contexts)
    labels, states = label_states(model, contexts, INSIDE if grammar.inside_words else None)
    chains, chain_index = distinct_rows(states)
    triphones = Triphones(labels, chains, symbols)
    return Windows(left, center, right, chain_index[context_index], triphones, sorted(first_labels))


def context_transducer(
    model: AcousticModel, grammar: Grammar, phones: int, symbols: int
) -> tuple[Transducer, Triphones]:
    """C for the phone sequences that the grammar's words can form."""
    windows = phone_windows(model, grammar, symbols + 1)
    left, center, right, chains = (
        windows.left,
        windows.center,
        windows.right,
        windows.triphones.chains,
    )
    pending = distinct_rows(np.stack([left, center], axis=1))[0]
    state_of = np.zeros((phones, phone_label(phones, 0)), np.int64)
    state_of[tuple(pending.T)] = np.arange(len(pending)) + 2
    before = np.where((right - 1) // 4 >= FIRST_SPEECH, (center - 1) // 4, SILENCE)
    targets = np.where(right == EPSILON, _FINAL, state_of[before, right])
    opening = np.array(windows.first_labels)
    passing = np.append(_START, np.arange(len(pending)) + 2)
    rows = [
        # The first phone has a symbol of its own. On epsilon, a back-off before it and one after it would read the
        # same, and a determinizer that removes epsilons would add the two paths up.
        arc_rows(_START, state_of[SILENCE, opening], len(chains) + 1 + symbols, opening, 0),
        arc_rows(state_of[left, center], targets, windows.chains + 1, right, 0),
        self_loops(
            passing,
            len(chains) + 1 + np.arange(symbols),
            phone_label(phones, 0) + np.arange(symbols),
        ),
    ]
    return Transducer.from_rows(np.vstack(rows), {_FINAL: 0.0}), windows.triphones


def _left(phone: int, before_label: int) -> int:
    return phone if (before_label - 1) // 4 >= FIRST_SPEECH else SILENCE


def _phone_successors(grammar: Grammar) -> tuple[dict[int, set[int]], set[int], set[int]]:
    """The labels that may follow each phone label, and those that may start and end an utterance."""
    silence = phone_label(SILENCE, SINGLE)
    successors: dict[int, set[int]] = defaultdict(set)
    first, last = {silence}, {silence}
    labels, offsets = spelled_labels(
        [spelling for variants in grammar.pronunciations for spelling in variants]
    )
    first.update(labels[offsets[:-1]].tolist())
    last.update(labels[offsets[1:] - 1].tolist())
    inside = np.isin((labels[:-1] - 1) % 4, (BEGIN, INSIDE))
    for pair in np.unique(labels[:-1][inside].astype(np.int64) << 32 | labels[1:][inside]).tolist():
        successors[pair >> 32].add(pair & 0xFFFFFFFF)
    for before, afters in grammar.spelling.successors().items() if grammar.spelling else ():
        successors[before] |= afters
        first |= {before} if (before - 1) % 4 == BEGIN else set()
        last |= {after for after in afters if (after - 1) % 4 == END}
    for label in last:
        successors[label] |= first - {silence} if label == silence else first
    return successors, first, last
