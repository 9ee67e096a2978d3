"""Kernels that follow the search's tokens back, and that free the tokens which no path needs.

The search adds tokens in every frame, and most of them soon lie on no surviving path. A
mark-and-compact garbage collection drops those, so memory follows the number of active hypotheses
and not the length of the audio.
"""

from __future__ import annotations

import numpy as np

from ..kernels.jit import kernel, subroutine
from .structures import (
    ACTIVE_COUNT,
    COMPETITOR_COUNT,
    FIRST_TOKEN,
    LANE_COUNT,
    LANE_ROW,
    TOKEN_COUNT,
    SearchWorkspace,
)

# What `new_index` holds for a token before the tokens are moved.
_UNREACHABLE = -1
_REACHABLE = 0


@kernel
def trace_back(tokens: np.ndarray, index: int, path: np.ndarray) -> int:
    """Write the indices of token `index` and its ancestors into `path`, and return their number.

    They come last first. `path` is as long as the tokens in use.
    """
    length = 0
    while index >= 0:
        path[length] = index
        index = tokens[index]["previous"]
        length += 1
    return length


@subroutine
def earlier_token(tokens: np.ndarray, index: int) -> int:
    """Return the last token before token `index` that is in the same graph state, or -1."""
    # The link was copied from a sparse set, so it counts only if the states agree.
    earlier = np.int64(tokens[index]["earlier"])
    if 0 <= earlier < index and tokens[earlier]["state"] == tokens[index]["state"]:
        return int(earlier)
    return -1


@kernel
def collect_tokens(workspace: SearchWorkspace, first_kept: int, new_index: np.ndarray) -> None:
    """Drop the tokens before `first_kept` that no later token and no active arc goes back to.

    `new_index`, of shape (tokens in use,), receives each token's new index, or -1.
    """
    tokens = workspace.tokens
    counts = workspace.counts
    lane_tokens = workspace.lane_tokens[counts[LANE_ROW], : counts[LANE_COUNT]]

    # Mark the tokens that are kept or that an active arc refers to, and all their ancestors.
    new_index[:] = _UNREACHABLE
    for index in range(first_kept, counts[TOKEN_COUNT]):
        _mark_ancestors(tokens, new_index, index)
    for lane in range(len(lane_tokens)):
        _mark_ancestors(tokens, new_index, lane_tokens[lane])
    for index in range(counts[ACTIVE_COUNT]):
        _mark_ancestors(tokens, new_index, workspace.active_arcs[index]["best_entry"])
        _mark_ancestors(tokens, new_index, workspace.active_arcs[index]["last_entry"])

    # Move the marked tokens to the front, in their order.
    kept_count = 0
    for index in range(len(new_index)):
        if new_index[index] == _REACHABLE:
            new_index[index] = kept_count
            tokens[kept_count] = tokens[index]
            kept_count += 1

    # Point every backpointer at its token's new place.
    for index in range(kept_count):
        tokens[index]["previous"] = _renumbered(new_index, tokens[index]["previous"])
    for lane in range(len(lane_tokens)):
        lane_tokens[lane] = new_index[lane_tokens[lane]]
    for index in range(counts[ACTIVE_COUNT]):
        active = workspace.active_arcs[index]
        active["best_entry"] = new_index[active["best_entry"]]
        active["last_entry"] = new_index[active["last_entry"]]

    newest_count = counts[TOKEN_COUNT] - counts[FIRST_TOKEN]
    counts[FIRST_TOKEN] = kept_count - newest_count
    counts[TOKEN_COUNT] = kept_count


@kernel
def relink_tokens(workspace: SearchWorkspace, kept_count: int, new_index: np.ndarray) -> None:
    """Repair the fields that a lattice needs in the last `kept_count` tokens, after a collection.

    The competing arcs of all earlier tokens are dropped. `new_index` is from `collect_tokens`.
    """
    tokens = workspace.tokens
    competitors = workspace.competitors
    token_count = workspace.counts[TOKEN_COUNT]
    competitor_count = workspace.counts[COMPETITOR_COUNT]

    # Chain each state's tokens again, and find the first competing arc that is still needed.
    first_needed = competitor_count
    for index in range(token_count - kept_count, token_count):
        token = tokens[index]
        token["last_entry"] = _renumbered(new_index, token["last_entry"])
        token["earlier"] = workspace.token_of_state[token["state"]]
        workspace.token_of_state[token["state"]] = index

        competitor = token["first_competitor"]
        while competitor >= 0:
            first_needed = min(first_needed, competitor)
            competitor = competitors[competitor]["next"]

    # Move the competing arcs from that one on to the front. The end of a list stays -1.
    for index in range(token_count - kept_count, token_count):
        token = tokens[index]
        token["first_competitor"] = max(token["first_competitor"] - first_needed, -1)
    for index in range(first_needed, competitor_count):
        competitors[index - first_needed] = competitors[index]
        moved = competitors[index - first_needed]
        moved["next"] = max(moved["next"] - first_needed, -1)
        moved["last_entry"] = _renumbered(new_index, moved["last_entry"])
    workspace.counts[COMPETITOR_COUNT] = competitor_count - first_needed


@subroutine
def _mark_ancestors(tokens: np.ndarray, new_index: np.ndarray, index: int) -> None:
    """Mark a token and its ancestors as reachable, back to the first that is marked already."""
    while index >= 0 and new_index[index] == _UNREACHABLE:
        new_index[index] = _REACHABLE
        index = tokens[index]["previous"]


@subroutine
def _renumbered(new_index: np.ndarray, index: int) -> int:
    """Return a token's index after a collection. The -1 that means no token stays -1."""
    return new_index[index] if index >= 0 else -1
