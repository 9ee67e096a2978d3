"""What stands in a list of results for an utterance that has none."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Failure:
    """An utterance that could not be done. `message` names its file and the cause."""

    id: str
    message: str
