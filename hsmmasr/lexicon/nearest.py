"""Choosing, for each phone of another language, the nearest phones of a model.

A user's phone becomes a sequence of *parts*. Most have one, but an affricate or a diphthong that
the model lacks has several. A part has one or more *candidates* among the model's phones, which the
audio chooses between. In a phone map, spaces separate the parts and bars the candidates:

    r     D|R|L
    t͡s    T S
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from ..formats.language.arpabet import ARPABET_TO_IPA, phone_in_ipa
from ..formats.language.xsampa import xsampa_to_ipa
from .articulation import Sound, distance, sounds_of
from .phones import without_stress

# The candidates of each part, by the model's names for them, the nearest first.
Parts = tuple[tuple[str, ...], ...]

# A phone is a candidate if it is no more than this much further away than the nearest.
_CANDIDATE_MARGIN = 0.45
_MAX_CANDIDATES = 4
# A model's phone of two sounds, such as `tʃ`, stands for two of the user's sounds in a row if the
# two distances add up to no more than this.
_MAX_SEQUENCE_DISTANCE = 0.32
# Where a diphthong stands for one vowel, its further sounds count this much beside its first.
_OFFGLIDE_WEIGHT = 0.3
# An affricate is a poor stand-in for a single sound, so this is added to its distance from one.
_AFFRICATE_DISTANCE = 0.8
# A symbol that has no sound of its own, such as a tone, gets a part of a neutral vowel.
_NEUTRAL = "ə"


def readings_in_ipa(symbols: Collection[str]) -> dict[str, str]:
    """Return the IPA of each symbol of a set of phones, which may be in ARPAbet, X-SAMPA or IPA."""
    if is_arpabet(symbols):
        return {symbol: phone_in_ipa(symbol) for symbol in symbols}
    if all(map(str.isascii, symbols)):
        return {symbol: xsampa_to_ipa(symbol) for symbol in symbols}
    return {symbol: symbol for symbol in symbols}


def is_arpabet(symbols: Collection[str]) -> bool:
    """Return whether all the symbols are ARPAbet's. Its vowels tell it from X-SAMPA."""
    names = {without_stress(symbol.upper(), ARPABET_TO_IPA) for symbol in symbols}
    return names <= ARPABET_TO_IPA.keys() and any(len(name) > 1 for name in names)


class PhoneChooser:
    """Finds the nearest among a model's phones, given by their names."""

    def __init__(self, phones: Sequence[str]) -> None:
        readings = {name: sounds_of(ipa) for name, ipa in readings_in_ipa(phones).items()}
        self._sounds: Mapping[str, list[Sound]] = {
            name: sounds for name, sounds in readings.items() if sounds
        }

    @property
    def readable_phones(self) -> Collection[str]:
        """The model's phones that have a reading in IPA."""
        return self._sounds.keys()

    def __call__(self, ipa: str) -> Parts:
        """Return the parts for a symbol of IPA."""
        sounds = sounds_of(ipa) or sounds_of(_NEUTRAL)

        parts = []
        while sounds:
            pair_distances = self._distances_to_pair(sounds[:2])
            if candidates := _nearest(pair_distances, _MAX_SEQUENCE_DISTANCE):
                parts.append(candidates)
                sounds = sounds[2:]
            else:
                parts.append(_nearest(self._distances_to_sound(sounds[0])))
                sounds = sounds[1:]
        return tuple(parts)

    def _distances_to_pair(self, pair: Sequence[Sound]) -> dict[str, float]:
        """Return the distance from two sounds in a row to each phone that has two."""
        return {
            name: sum(map(distance, pair, sounds))
            for name, sounds in self._sounds.items()
            if len(sounds) == len(pair) == 2
        }

    def _distances_to_sound(self, sound: Sound) -> dict[str, float]:
        distances = {}
        for name, (first, *others) in self._sounds.items():
            distances[name] = distance(sound, first)
            if others and first.manner != "vowel":
                distances[name] += _AFFRICATE_DISTANCE
            distances[name] += _OFFGLIDE_WEIGHT * sum(distance(sound, other) for other in others)
        return distances


def _nearest(distances: Mapping[str, float], limit: float = float("inf")) -> tuple[str, ...]:
    """Return the candidates among phones at these distances. None may lie beyond the limit."""
    ranked = sorted(distances, key=distances.__getitem__)[:_MAX_CANDIDATES]
    limit = min(limit, min(distances.values(), default=0.0) + _CANDIDATE_MARGIN)
    return tuple(name for name in ranked if distances[name] <= limit)


def format_parts(parts: Parts) -> str:
    """Return parts as a phone map writes them."""
    return " ".join("|".join(candidates) for candidates in parts)


def parse_parts(text: str) -> Parts:
    """Return the parts that the right side of a phone map's line gives, such as `T|D S`."""
    return tuple(tuple(part.split("|")) for part in text.split())
