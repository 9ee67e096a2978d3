"""The semi-Markov recursions, written plainly in the log domain as a reference for the kernels.

There are T frames and N states, and a segment lasts from 1 to D frames. All arguments are logs:

    initial  (N,)    the probability that the first segment is in state j
    moves    (N, N)  a_ij, the probability that a segment of j follows one of i
    final    (N,)    the probability that the sequence ends after a segment of j
    log_p    (N, D)  p_j(d), in column d - 1
    scores   (T, N)  b_j(t), the output density of frame t
"""

import numpy as np
from scipy.special import logsumexp


def log(probabilities):
    """Return the logarithms, with -inf and no warning for a probability of zero."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def forward(initial, moves, final, log_p, scores, combine=logsumexp):
    """Return the log likelihood, and the logs of `entries` and `exits`, each of shape (T, N).

    A segment of state j starts at frame t, or ends with it, with these forward probabilities:

        entries[t, j] = Σ_i exits[t - 1, i] · a_ij
        exits[t, j]   = Σ_d entries[t - d + 1, j] · p_j(d) · b_j(t - d + 1) ··· b_j(t)

    With `combine=np.max`, the sums become the maxima of the Viterbi recursion.
    """
    max_duration = log_p.shape[1]
    entries = np.full(scores.shape, -np.inf)
    exits = np.full(scores.shape, -np.inf)

    for t in range(len(scores)):
        if t == 0:
            entries[t] = initial
        else:
            entries[t] = combine(exits[t - 1][:, None] + moves, axis=0)

        # Each row below stands for one duration of the segment that ends with frame t.
        durations = np.arange(1, min(t + 1, max_duration) + 1)
        starts = t - durations + 1
        outputs = np.cumsum(scores[starts], axis=0)
        exits[t] = combine(entries[starts] + outputs + log_p.T[durations - 1], axis=0)

    return combine(exits[-1] + final), entries, exits


def forward_backward(initial, moves, final, log_p, scores):
    """Return the log likelihood and three arrays of expected counts.

    They are the occupancy of each state at each frame, (T, N); the moves from each state to each
    other, (N, N); and the segments of each state with each duration, (N, D).
    """
    frame_count = len(scores)
    max_duration = log_p.shape[1]
    total, entries, exits = forward(initial, moves, final, log_p, scores)

    # The backward pass is the forward pass of the reversed chain, in which an entry is an exit.
    _, reversed_entries, reversed_exits = forward(final, moves.T, initial, log_p, scores[::-1])
    after_exits = reversed_entries[::-1]
    after_entries = reversed_exits[::-1]

    occupancy = np.zeros(scores.shape)
    segment_counts = np.zeros(log_p.shape)
    for start in range(frame_count):
        for duration in range(1, min(max_duration, frame_count - start) + 1):
            end = start + duration
            segment = scores[start:end].sum(axis=0) + log_p[:, duration - 1]
            posterior = np.exp(entries[start] + segment + after_exits[end - 1] - total)
            occupancy[start:end] += posterior
            segment_counts[:, duration - 1] += posterior

    move_posteriors = np.exp(exits[:-1, :, None] + moves + after_entries[1:, None] - total)
    return total, occupancy, move_posteriors.sum(axis=0), segment_counts
