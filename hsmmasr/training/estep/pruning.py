"""How wide the training beam is, and when a pass over an utterance is to be trusted.

The forward pass cannot see what a path will pay later. The right one is mostly lost to a leader that ran ahead in the
transcript to spend a noise on phones, and that then waits in a pause, where no duration limit stops it. So the beam is
wider for states behind the leader, and wider still if they or the leader are in a pause: a state that loops.
"""

from __future__ import annotations

import numpy as np

from ...kernels.jit import subroutine
from . import masses

WIDENING = 2.0
_BEHIND, _BEHIND_A_PAUSE = 2.0, 3.0
_RESCALED_WIDTH = 500.0  # rescaled masses hold this, with room for a frame on which all paths lose
_MARGIN = 0.25
_TIMES_USUAL = 3.5
_SLACK = 0.7

# The least mass that outlives a frame: `behind` for states with more frames remaining than the leader's `remaining`,
# and `waiting` for pauses with as many or more.
CUTOFF = np.dtype(
    [
        ("ahead", np.float64),
        ("behind", np.float64),
        ("waiting", np.float64),
        ("remaining", np.int64),
    ]
)


@subroutine
def needs_logs(beam: float) -> bool:
    return _BEHIND * beam > _RESCALED_WIDTH


@subroutine
def narrowings(beam: float, logs: bool) -> tuple[float, float, float]:
    """The cutoffs as shares of the leader's mass: ahead of it, behind it, and behind it when either is in a pause."""
    beam = min(beam, 1e300)  # so that what is impossible is still dropped
    widest = (
        _BEHIND_A_PAUSE * beam if needs_logs(beam) else min(_BEHIND_A_PAUSE * beam, _RESCALED_WIDTH)
    )
    return masses.exp(-beam, logs), masses.exp(-_BEHIND * beam, logs), masses.exp(-widest, logs)


@subroutine
def cutoff_for(cutoff: np.void, remaining: int, loops: bool) -> float:
    if loops and remaining >= cutoff["remaining"]:
        return cutoff["waiting"]
    return cutoff["behind"] if remaining > cutoff["remaining"] else cutoff["ahead"]


@subroutine
def usual_beam(needs: np.ndarray, count: int) -> float:
    """A beam for utterances like the first `count`, given the log of what each needed, or NaN where no path fits.

    This makes the beam follow the scale of the scores. A geometric mean lets one bad transcript count for little.
    """
    total, known = 0.0, 0
    for number in range(count):
        if not np.isnan(needs[number]):
            total, known = total + needs[number], known + 1
    return _TIMES_USUAL * np.exp(total / known) if known else 0.0


@subroutine
def is_doubtful(beam: float, margin: float, hurried: float, usual: float) -> bool:
    """Whether a better path may have been pruned: the posterior came within `margin` of a cutoff, paths gave up
    `hurried` to reach the end in time, or the beam is narrow for such utterances.
    """
    return margin < _MARGIN * beam or hurried > beam / 2 or beam < _SLACK * usual
