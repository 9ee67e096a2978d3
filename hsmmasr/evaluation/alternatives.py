"""Choosing among a reference's alternatives, by the costs that sclite aligns with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..text.alternations import ReferenceItems

_SUBSTITUTION, _GAP, _OPTIONAL_GAP = 4000, 3000, 2000
# Among equals, words are preferred to none.
_NO_WORD = 1
# Each arc into a state: its source, its word or "", and the cost of leaving that word out.
Arcs = list[list[tuple[int, str, int]]]


def resolved(reference: ReferenceItems, hypothesis: Sequence[str]) -> tuple[list[str], list[str]]:
    """The reading that fits best. An optional word that was left out is put on both sides, in its parentheses."""
    if all(isinstance(item, str) for item in reference):
        return list(map(str, reference)), list(hypothesis)
    arcs: Arcs = [[]]
    state, column = _add(arcs, reference, 0, _GAP), len(hypothesis)
    costs = _costs(arcs, hypothesis)
    said: list[str] = []
    heard: list[str] = []
    while state or column:
        for source, word, gap in arcs[state]:
            step = _SUBSTITUTION * (word != hypothesis[column - 1]) if word and column else None
            if step is not None and costs[state][column] == costs[source][column - 1] + step:
                state, column = source, column - 1
                said.append(word)
                heard.append(hypothesis[column])
                break
            if costs[state][column] == costs[source][column] + gap:
                state = source
                said += [f"({word})"] if gap == _OPTIONAL_GAP else [word] * bool(word)
                heard += [f"({word})"] * (gap == _OPTIONAL_GAP)
                break
        else:
            column -= 1
            heard.append(hypothesis[column])
    return said[::-1], heard[::-1]


def _add(arcs: Arcs, items: ReferenceItems, state: int, gap: int) -> int:
    for item in items:
        if isinstance(item, str):
            arcs.append([(state, item, gap)])
        else:
            ends = [
                _add(arcs, each, state, _OPTIONAL_GAP if item.is_optional else gap)
                for each in item.alternatives
            ]
            arcs.append([(end, "", _NO_WORD * (end == state)) for end in ends])
        state = len(arcs) - 1
    return state


def _costs(arcs: Arcs, hypothesis: Sequence[str]) -> list[np.ndarray]:
    """For each state, the least cost of reaching it with each number of the hypothesis's words."""
    ids = {word: index for index, word in enumerate(hypothesis)}
    heard = np.array([ids[word] for word in hypothesis], np.int32)
    ramp = _GAP * np.arange(
        len(heard) + 1, dtype=np.int32 if len(heard) + len(arcs) < 500_000 else np.int64
    )
    costs = [ramp]
    for incoming in arcs[1:]:
        best = np.min([costs[source] + gap for source, _, gap in incoming], axis=0)
        for source, word, _ in incoming:
            if word:
                best[1:] = np.minimum(
                    best[1:], costs[source][:-1] + _SUBSTITUTION * (heard != ids.get(word, -1))
                )
        costs.append(np.minimum.accumulate(best - ramp) + ramp)
    return costs
