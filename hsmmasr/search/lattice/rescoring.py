"""The scores that only a lattice can take."""

from __future__ import annotations

from ...acoustic.phone_durations import PhoneDurations, TimedPhones, WordPhones
from ...config.settings import SearchSettings
from ...model.model import Model
from .contexts import neighbours, split_by_context
from .language import with_language
from .lattice import Lattice, ranges
from .paths import best_route, within_beam


def rescored(lattice: Lattice, model: Model, weights: SearchSettings, beam: float) -> Lattice:
    if not len(lattice.links):
        return lattice
    if lattice.graph.language:
        lattice = with_language(lattice, lattice.graph.language, weights, beam)
        lattice = within_beam(lattice, lattice.scores(weights), beam)
    elif model.phone_durations:
        lattice = split_by_context(lattice)
    if model.phone_durations:
        lattice = _with_phone_durations(lattice, model.phone_durations, weights, model.stretch)
    return lattice


def _with_phone_durations(
    lattice: Lattice, model: PhoneDurations, weights: SearchSettings, stretch: float
) -> Lattice:
    """Each node must have one phone before it and one after. The tempo is that of the best path so far."""
    links, phones, (left, right) = lattice.links, lattice.phones, neighbours(lattice)
    said, route = (
        TimedPhones(phones.phones, phones.starts, phones.ends),
        best_route(lattice, lattice.scores(weights)),
    )
    heard = ranges(phones.first[route], phones.first[route + 1])
    words = WordPhones(said, phones.first, left[links["source"]], right[links["target"]])
    links["phone_durations"] = model.scores(
        words, TimedPhones(*(each[heard] for each in said)), stretch
    )
    return lattice
