"""The semi-Markov recursions, written plainly in the log domain."""

import numpy as np
from scipy.special import logsumexp


def forward(initial, moves, final, log_p, scores, combine=logsumexp):
    """The total, and entries and exits, (T, N). All are logs: moves (N, N), log_p (N, D), scores (T, N)."""
    entries, exits = np.full((2, *scores.shape), -np.inf)
    for t in range(len(scores)):
        entries[t] = combine(exits[t - 1][:, None] + moves, axis=0) if t else initial
        count = min(t + 1, log_p.shape[1])
        outputs = np.cumsum(scores[t::-1][:count], axis=0)
        exits[t] = combine(entries[t::-1][:count] + outputs + log_p.T[:count], axis=0)
    return combine(exits[-1] + final), entries, exits


def forward_backward(initial, moves, final, log_p, scores):
    """The total, the occupancy (T, N), the expected moves (N, N) and the expected segments (N, D)."""
    total, entries, exits = forward(initial, moves, final, log_p, scores)
    after_exits, after_entries = (
        each[::-1] for each in forward(final, moves.T, initial, log_p, scores[::-1])[1:]
    )
    occupancy, segments = np.zeros(scores.shape), np.zeros(log_p.shape)
    for start in range(len(scores)):
        for d in range(min(log_p.shape[1], len(scores) - start)):
            own = scores[start : start + d + 1].sum(axis=0) + log_p[:, d]
            posterior = np.exp(entries[start] + own + after_exits[start + d] - total)
            occupancy[start : start + d + 1] += posterior
            segments[:, d] += posterior
    counts = np.exp(exits[:-1, :, None] + moves + after_entries[1:, None] - total).sum(axis=0)
    return total, occupancy, counts, segments


def log(probabilities):
    with np.errstate(divide="ignore"):
        return np.log(probabilities)
