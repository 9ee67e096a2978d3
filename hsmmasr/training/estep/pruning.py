"""The beam of the forward pass, and the tests for whether it was wide enough.

The forward pass cannot see what a path will cost later. The usual danger is a wrong path that runs
ahead in the transcript, for example by explaining a noise as phones, and then waits in a pause,
where no duration limit stops it. For a while it is the *leader*, the state with the most mass, and
it can push the right path out of the beam. The beam is therefore wider for states that are behind
the leader in the transcript, and wider still if they or the leader are in a pause.

A state's place in the transcript is its `remaining`, the fewest frames from it to the end. Any
geometric state counts as a pause here. Beams are differences of natural logarithms.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.jit import subroutine
from . import masses

# Each retry of an utterance multiplies its beam by this.
WIDENING = 2.0

# States behind the leader get this many times the beam.
_BEHIND_FACTOR = 2.0
# They get this many times the beam if they or the leader are in a pause.
_PAUSE_FACTOR = 3.0
# The widest beam that rescaled probabilities hold, with room for a frame on which all paths lose.
_MAX_RESCALED_BEAM = 500.0
# Stands in for an infinite beam, so that states with no mass at all are still dropped.
_MAX_FINITE_BEAM = 1e300

# An utterance is redone if its posterior came within this share of the beam of being pruned.
_MIN_MARGIN_SHARE = 0.25
# The usual beam is this many times the geometric mean of the beams that utterances needed.
_USUAL_BEAM_FACTOR = 3.5
# An utterance is also redone if its beam was less than this share of the usual one.
_MIN_SHARE_OF_USUAL = 0.7

# The least mass with which a state survives one frame.
CUTOFF = np.dtype(
    [
        ("ahead", np.float64),  # For states that are level with the leader, or ahead of it.
        ("behind", np.float64),  # For states that are behind it.
        ("pause", np.float64),  # For pauses that are level with it, or behind it.
        ("remaining", np.int64),  # The leader's place in the transcript.
    ]
)


class RelativeCutoffs(NamedTuple):
    """The three cutoffs of CUTOFF, as masses that are shares of the leader's mass."""

    ahead: float
    behind: float
    pause: float


@subroutine
def needs_logs(beam: float) -> bool:
    """Return whether the beam is too wide for the range of rescaled probabilities."""
    return _BEHIND_FACTOR * beam > _MAX_RESCALED_BEAM


@subroutine
def relative_cutoffs(beam: float, logs: bool) -> RelativeCutoffs:
    """Return the cutoffs that a beam sets, relative to the leader's mass."""
    beam = min(beam, _MAX_FINITE_BEAM)
    pause_beam = _PAUSE_FACTOR * beam
    if not needs_logs(beam):
        pause_beam = min(pause_beam, _MAX_RESCALED_BEAM)

    return RelativeCutoffs(
        ahead=masses.from_log(-beam, logs),
        behind=masses.from_log(-_BEHIND_FACTOR * beam, logs),
        pause=masses.from_log(-pause_beam, logs),
    )


@subroutine
def set_cutoffs(
    cutoffs: np.void,
    relative: RelativeCutoffs,
    leader: np.void,
    leader_mass: float,
    remaining: np.ndarray,
    logs: bool,
) -> None:
    """Fill a frame's CUTOFF record from its leader's CELL. `remaining` is the trellis's."""
    leader_is_pause = leader["age"] == 0
    behind = relative.pause if leader_is_pause else relative.behind

    cutoffs["ahead"] = masses.multiply(leader_mass, relative.ahead, logs)
    cutoffs["behind"] = masses.multiply(leader_mass, behind, logs)
    cutoffs["pause"] = masses.multiply(leader_mass, relative.pause, logs)
    cutoffs["remaining"] = remaining[leader["node"]]


@subroutine
def cutoff_for(cutoffs: np.void, cell: np.void, remaining: np.ndarray) -> float:
    """Return the one of a frame's cutoffs that applies to a cell. `remaining` is the trellis's."""
    place = remaining[cell["node"]]
    is_pause = cell["age"] == 0
    if is_pause and place >= cutoffs["remaining"]:
        return cutoffs["pause"]
    return cutoffs["behind"] if place > cutoffs["remaining"] else cutoffs["ahead"]


@subroutine
def usual_beam(log_needed_beams: np.ndarray, count: int) -> float:
    """Return a beam that suits utterances like the first `count`, or 0 if no path fits any of them.

    This makes the beam follow the scale of the scores. The mean is geometric, so that one bad
    transcript counts for little. NaN marks the utterances that no path fits.
    """
    total = 0.0
    aligned = 0
    for number in range(count):
        if not np.isnan(log_needed_beams[number]):
            total += log_needed_beams[number]
            aligned += 1

    if aligned == 0:
        return 0.0
    return _USUAL_BEAM_FACTOR * np.exp(total / aligned)


@subroutine
def may_have_lost_path(beam: float, margin: float, hurry_cost: float, usual: float) -> bool:
    """Return whether there are signs that the beam pruned a better path than those that it kept.

    Args:
        beam: The beam that the utterance was done with.
        margin: How near the posterior came to a cutoff, as a logarithm.
        hurry_cost: The log of the mass that paths gave up in order to reach the end in time.
        usual: The beam that suits such utterances, from `usual_beam`.
    """
    return (
        margin < _MIN_MARGIN_SHARE * beam
        or hurry_cost > beam / 2
        or beam < _MIN_SHARE_OF_USUAL * usual
    )
