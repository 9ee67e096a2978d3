"""Scoring who speaks when."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from pathlib import Path

from .errors import HsmmasrError
from .evaluation.diarization_errors import DiarizationErrors, count_diarization_errors
from .formats.corpora.corpus import PathLike
from .formats.transcripts.speaker_turns import read_speaker_turns
from .runtime.progress import abridged_list, log
from .types.diarization import Diarization
from .types.result import Failure
from .types.segment import Segment

DiarizationsLike = PathLike | Diarization | Iterable[Diarization | Failure]


def score_diarization(
    reference: DiarizationsLike,
    hypothesis: DiarizationsLike,
    *,
    collar: float = 0.25,
    overlap: bool = False,
    tiers: str | Iterable[str] = (),
) -> DiarizationErrors:
    """Measure the speech that is missed, that is not there, or that has a wrong speaker.

    The two sides need not give their speakers the same names. Recordings pair by their ids, unless
    each side has only one.

    Args:
        reference: Who truly speaks when: an RTTM file, a timed transcript, a folder of such files,
            or diarizations.
        hypothesis: What is to be judged, in any of the same forms.
        collar: The seconds on either side of each true turn's start and end that are not scored.
        overlap: Also score the moments at which several speak.
        tiers: The tiers of the reference's timed transcripts that hold speech.

    Returns:
        The errors, summed over the reference's recordings. One without a hypothesis is all missed.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    if not 0 <= collar < math.inf:
        raise HsmmasrError(f"the collar must be 0 or more seconds, not {collar}")

    tier_names = [tiers] if isinstance(tiers, str) else list(tiers)
    reference_turns = _turns_by_recording(reference, tier_names)
    hypothesis_turns = _turns_by_recording(hypothesis, [])
    if not any(reference_turns.values()):
        name = os.fspath(reference) if isinstance(reference, str | os.PathLike) else "the reference"
        raise HsmmasrError(f"{name}: has no turns")

    if len(reference_turns) == len(hypothesis_turns) == 1:
        hypothesis_turns = dict(zip(reference_turns, hypothesis_turns.values(), strict=True))
    elif hypothesis_turns and reference_turns.keys().isdisjoint(hypothesis_turns):
        raise HsmmasrError(
            f"the reference has the recordings {abridged_list(list(reference_turns))}, "
            f"but the hypothesis {abridged_list(list(hypothesis_turns))}"
        )
    if missing := [name for name in reference_turns if name not in hypothesis_turns]:
        log.warning(
            "the hypothesis lacks %s, whose speech counts as missed", abridged_list(missing)
        )

    errors = DiarizationErrors()
    for name, turns in reference_turns.items():
        errors += count_diarization_errors(
            turns, hypothesis_turns.get(name, ()), collar, overlap=overlap
        )
    return errors


def _turns_by_recording(side: DiarizationsLike, tiers: list[str]) -> dict[str, tuple[Segment, ...]]:
    if isinstance(side, str | os.PathLike):
        side = read_speaker_turns(Path(side), tiers)
    elif isinstance(side, Diarization):
        side = [side]
    return {item.id: item.turns for item in side if isinstance(item, Diarization)}
