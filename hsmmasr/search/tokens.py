"""Kernels that follow tokens back, and that free those which no path needs."""

from __future__ import annotations

import numpy as np

from ..kernels.jit import kernel, subroutine
from .beam import FIRST_TOKEN, LIVE, POOL_END, RIVAL_END, SIDE, TOKEN_END, Work


@kernel
def collect_tokens(work: Work, first_kept: int, renamed: np.ndarray) -> None:
    """Drop the tokens before `first_kept` that no later one and no live path goes back to.

    renamed: as long as the tokens in use. It receives each one's new index, or −1.
    """
    tokens, counts = work.tokens, work.counts
    renamed[:] = -1
    for index in range(first_kept, counts[TOKEN_END]):
        _keep(tokens, renamed, index)
    lanes = work.histories[counts[SIDE], : counts[POOL_END]]
    for lane in range(len(lanes)):
        _keep(tokens, renamed, lanes[lane])
    for index in range(counts[LIVE]):
        _keep(tokens, renamed, work.live[index]["history"])
        _keep(tokens, renamed, work.live[index]["entry_history"])
    kept = 0
    for index in range(len(renamed)):
        if renamed[index] == 0:
            renamed[index] = kept
            tokens[kept] = tokens[index]
            kept += 1
    for index in range(kept):
        if tokens[index]["previous"] >= 0:
            tokens[index]["previous"] = renamed[tokens[index]["previous"]]
    for lane in range(len(lanes)):
        lanes[lane] = renamed[lanes[lane]]
    for index in range(counts[LIVE]):
        each = work.live[index]
        each["history"], each["entry_history"] = (
            renamed[each["history"]],
            renamed[each["entry_history"]],
        )
    counts[FIRST_TOKEN], counts[TOKEN_END] = kept - (counts[TOKEN_END] - counts[FIRST_TOKEN]), kept


@kernel
def relink_tokens(work: Work, kept: int, renamed: np.ndarray) -> None:
    """After `collect_tokens`, mend what a lattice needs of the last `kept` tokens, and drop the others' rivals."""
    tokens, end, first_rival = work.tokens, work.counts[TOKEN_END], work.counts[RIVAL_END]
    for index in range(end - kept, end):
        token, rival = tokens[index], tokens[index]["rival"]
        token["latest"] = renamed[token["latest"]] if token["latest"] >= 0 else -1
        token["earlier"], work.token_of_state[token["state"]] = (
            work.token_of_state[token["state"]],
            index,
        )
        while rival >= 0:
            first_rival, rival = min(first_rival, rival), work.rivals[rival]["next"]
    for index in range(end - kept, end):
        tokens[index]["rival"] = max(tokens[index]["rival"] - first_rival, -1)
    for index in range(first_rival, work.counts[RIVAL_END]):
        work.rivals[index - first_rival] = work.rivals[index]
        moved = work.rivals[index - first_rival]
        moved["next"] = max(moved["next"] - first_rival, -1)
        moved["latest"] = renamed[moved["latest"]] if moved["latest"] >= 0 else -1
    work.counts[RIVAL_END] -= first_rival


@subroutine
def _keep(tokens: np.ndarray, renamed: np.ndarray, index: int) -> None:
    while index >= 0 and renamed[index] < 0:
        renamed[index] = 0
        index = tokens[index]["previous"]


@kernel
def trace_back(tokens: np.ndarray, index: int, path: np.ndarray) -> int:
    """Write the tokens that lead to `index`, last first, into `path`. Returns how many."""
    length = 0
    while index >= 0:
        path[length] = index
        index = tokens[index]["previous"]
        length += 1
    return length
