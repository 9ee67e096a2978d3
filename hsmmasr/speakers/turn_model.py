"""The HSMM of turn-taking: a state for each speaker, whose turns have explicit durations.

Time counts the blocks of speech only. A turn's duration is given by its *hazard*, the probability
that it ends after a block once it has lasted so many. That is far higher where a pause follows, so
there is one row of hazards for each case. The last column serves all longer turns, which gives the
durations a geometric tail. With a single column, the model is an HMM.
"""

from __future__ import annotations

import numpy as np

from ..kernels.jit import kernel

# No speaker is less likely than another by more than this in one block, in log likelihood. That
# keeps every path's probability within the range of a float.
_MAX_LOG_RATIO = 200.0


def speaker_posteriors(
    log_likelihoods: np.ndarray, hazards: np.ndarray, precedes_pause: np.ndarray
) -> np.ndarray:
    """Return each speaker's posterior probability in each block, by forward-backward.

    After a turn, each of the other speakers is equally likely.

    Args:
        log_likelihoods: Of shape (blocks, speakers), as the result is.
        hazards: Of shape (2, ages). Row 1 is for a block that a pause follows.
        precedes_pause: Whether a pause follows each block, of shape (blocks,).
    """
    blocks, speakers = log_likelihoods.shape
    if speakers == 1:
        return np.ones((blocks, 1))

    log_ratios = log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)
    likelihoods = np.exp(np.maximum(log_ratios, -_MAX_LOG_RATIO), dtype=np.float64)
    hazards = hazards.astype(np.float64)
    rows = precedes_pause.astype(np.int64)

    starts = np.empty((blocks, speakers))
    ends = np.empty((blocks, speakers))
    scales = np.empty(blocks)
    masses = np.empty((speakers, hazards.shape[1] + 1))
    _forward(likelihoods, hazards, rows, masses, starts, ends, scales)
    _backward(likelihoods, hazards, rows, scales, masses, starts, ends)

    # A speaker is speaking if more of their turns have started than have ended before this block.
    starts[1:] -= ends[:-1]
    return np.clip(np.cumsum(starts, axis=0), 0, 1)


@kernel
def _forward(
    likelihoods: np.ndarray,
    hazards: np.ndarray,
    rows: np.ndarray,
    alpha: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Find the forward probabilities that a turn starts with each block, and that one ends with it.

    With b the likelihoods and h_t the row of hazards for block t, a turn of age a has

        α_t(s, 0) = starts[t, s] · b_t(s),   starts[t, s] = Σ_{r≠s} ends[t − 1, r] / (S − 1)
        α_t(s, a) = α_{t−1}(s, a − 1) · (1 − h_{t−1}(a − 1)) · b_t(s)
        ends[t, s] = Σ_a α_t(s, a) · h_t(a)

    The last age also continues itself. α_t is divided by its sum, `scales[t]`. `alpha`, of shape
    (speakers, ages + 1), is working memory. The other results are of shape (blocks, speakers).
    """
    blocks, speakers = likelihoods.shape
    oldest = hazards.shape[1] - 1
    alpha[:] = 0
    starts[0] = 1 / speakers

    for t in range(blocks):
        total = 0.0
        for s in range(speakers):
            alpha[s, 0] += starts[t, s]
            for age in range(oldest + 1):
                alpha[s, age] *= likelihoods[t, s]
                total += alpha[s, age]
        scales[t] = total

        # Each turn ends here, or grows a block older.
        hazard = hazards[rows[t]]
        for s in range(speakers):
            ends[t, s] = 0
            for age in range(oldest, -1, -1):
                mass = alpha[s, age] / total
                ends[t, s] += mass * hazard[age]
                alpha[s, age] = 0
                alpha[s, min(age + 1, oldest)] += mass * (1 - hazard[age])

        if t + 1 < blocks:
            for s in range(speakers):
                starts[t + 1, s] = 0
                for other in range(speakers):
                    if other != s:
                        starts[t + 1, s] += ends[t, other] / (speakers - 1)


@kernel
def _backward(
    likelihoods: np.ndarray,
    hazards: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    beta: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Turn the `starts` and `ends` of `_forward` into posterior probabilities, in place.

    Here β_t includes block t's own likelihood, and is scaled as α is:

        after_t(s) = Σ_{r≠s} β_{t+1}(r, 0) / (S − 1)
        β_t(s, a) = b_t(s) · (h_t(a) · after_t(s) + (1 − h_t(a)) · β_{t+1}(s, a + 1))

    Then starts[t, s] is multiplied by β_t(s, 0), and ends[t, s] by after_t(s). `beta`, of shape
    (speakers, ages + 1), is working memory, whose last column holds after_t.
    """
    blocks, speakers = likelihoods.shape
    oldest = hazards.shape[1] - 1
    after = oldest + 1
    beta[:] = 1

    for t in range(blocks - 1, -1, -1):
        for s in range(speakers):
            beta[s, after] = 0
            for other in range(speakers):
                if other != s:
                    beta[s, after] += beta[other, 0] / (speakers - 1)

        hazard = hazards[rows[t]]
        for s in range(speakers):
            for age in range(oldest + 1):
                going_on = (1 - hazard[age]) * beta[s, min(age + 1, oldest)]
                ending = hazard[age] * beta[s, after]
                beta[s, age] = likelihoods[t, s] / scales[t] * (going_on + ending)
            starts[t, s] *= beta[s, 0]
            ends[t, s] *= beta[s, after]
