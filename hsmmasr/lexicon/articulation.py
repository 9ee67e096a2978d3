"""The articulatory features of IPA's symbols, from the IPA chart, and the distance between sounds.

A symbol such as `t͡sʰ` or `ⁿd` is a sequence of *sounds*, each of which is one letter of the chart
with its diacritics. A distance of 1 is about as much as a neighbouring manner of articulation.
"""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, replace

# The places of articulation, with their positions from the lips to the glottis.
_PLACES = {
    "bilabial": 0.0,
    "labiodental": 0.2,
    "dental": 0.65,
    "alveolar": 0.9,
    "postalveolar": 1.25,
    "retroflex": 1.2,
    "palatal": 1.55,
    "velar": 1.9,
    "uvular": 2.1,
    "pharyngeal": 2.4,
    "glottal": 2.6,
}
# A cell for each place holds its voiceless letters, a dot, and its voiced ones.
_CONSONANT_CHART = {
    "stop": "pʘ.bɓ . ǀ. tǃǁ.dɗ ǂ. ʈ.ɖᶑ cȶ.ɟʄȡ k.ɡgɠ q.ɢʛ ʡ. ʔ.",
    "nasal": ".m .ɱ . .n . .ɳ .ɲȵ .ŋ .ɴ . .",
    "tap": ".ʙ .ⱱ . .rɾɺ . .ɽ . . .ʀ . .",
    "fricative": "ɸ.β f.v θ.ð sɬ.zɮ ʃɕɧ.ʒʑ ʂ.ʐ ç.ʝ x.ɣ χ.ʁ ħʜ.ʕʢ h.ɦ",
    "lateral": ". . . .lɫ . .ɭ .ʎȴ .ʟ . . .",
    "approximant": "ʍ.w .ʋ . .ɹ . .ɻ .jɥ .ɰ . . .",
}
_SIBILANTS = "szʃʒɕʑʂʐɬɮɧ"
# Each row is a height, from close to open. Its cells are front, central and back, and each holds
# its unrounded letters, a dot, and its rounded ones.
_VOWEL_CHART = {
    0.0: "i.y ɨɿʅ.ʉ ɯ.u",
    0.6: "ɪɩ.ʏ ᵻ.ᵿ .ʊɷ",
    1.0: "e.ø ɘ.ɵ ɤ.o",
    1.5: "ᴇ. əɚ. .",
    2.0: "ɛ.œ ɜɝʌ.ɞ .ɔ",
    2.6: "æ. ɐ. .",
    3.0: ".ɶ aᴀ. ɑ.ɒ",
}
# The vowel that each glide is a short form of.
_GLIDES = {"j": "i", "ɥ": "y", "w": "u", "ɰ": "ɯ", "ɹ": "ɚ", "ɻ": "ɚ"}
# Ligatures, and the raised letters that are sounds of their own before or after another.
_EXPANSIONS = str.maketrans(
    {"ʦ": "ts", "ʣ": "dz", "ʧ": "tʃ", "ʤ": "dʒ", "ʨ": "tɕ", "ʥ": "dʑ"}
    | {"ᵐ": "m", "ⁿ": "n", "ᵑ": "ŋ", "ᶮ": "ɲ", "ᶯ": "ɳ", "ˢ": "s", "ᶻ": "z", "ᶴ": "ʃ", "ˣ": "x"}
)
# The features that diacritics set.
_DIACRITICS: dict[str, dict[str, bool]] = {
    "\u0325": {"is_voiced": False},
    "\u030a": {"is_voiced": False},
    "\u032c": {"is_voiced": True},
    "ʰ": {"is_aspirated": True},
    "ʼ": {"is_aspirated": True},
    "˞": {"is_rhotic": True},
}
# What each mark of length multiplies a phone's duration by.
_LENGTH_MARKS = {"ː": 1.7, ":": 1.7, "ˑ": 1.3, "\u0306": 0.7}

# The distances between manners that are alike. All others are `_FAR` apart.
_MANNER_DISTANCES = {
    frozenset(("stop", "tap")): 0.7,
    frozenset(("stop", "fricative")): 1.2,
    frozenset(("tap", "fricative")): 0.7,
    frozenset(("tap", "lateral")): 0.8,
    frozenset(("tap", "approximant")): 0.7,
    frozenset(("fricative", "approximant")): 1.0,
    frozenset(("lateral", "approximant")): 0.6,
    frozenset(("lateral", "nasal")): 1.2,
}
_FAR = 2.0
# The distance for each other feature in which two sounds differ.
_VOICING_DISTANCE = 0.3
_SIBILANCE_DISTANCE = 0.7
_ROUNDING_DISTANCE = 0.3
_RHOTICITY_DISTANCE = 0.6
_HEIGHT_DISTANCE = 0.5
_BACKNESS_DISTANCE = 0.45
# The distance between a glide and its own vowel, and between any other consonant and any vowel.
_GLIDE_DISTANCE = 1.0
_CONSONANT_TO_VOWEL = 4.0


@dataclass(frozen=True)
class Sound:
    """A consonant or a vowel.

    Attributes:
        letter: Its letter in the chart.
        manner: A consonant's row of the chart, or `vowel`.
        place: A consonant's place, or a vowel's backness from 0 to 2.
        height: A vowel's height, from 0 for close to 3 for open.
    """

    letter: str
    manner: str
    place: float
    height: float = 0.0
    is_voiced: bool = True
    is_aspirated: bool = False
    is_rounded: bool = False
    is_rhotic: bool = False


def _chart() -> dict[str, Sound]:
    sounds = []
    for manner, row in _CONSONANT_CHART.items():
        for place, cell in zip(_PLACES.values(), row.split(), strict=True):
            voiceless, voiced = cell.split(".")
            for letter in voiceless + voiced:
                sounds.append(Sound(letter, manner, place, is_voiced=letter in voiced))

    for height, row in _VOWEL_CHART.items():
        for backness, cell in enumerate(row.split()):
            unrounded, rounded = cell.split(".")
            for letter in unrounded + rounded:
                vowel = Sound(letter, "vowel", backness, height, is_rounded=letter in rounded)
                sounds.append(replace(vowel, is_rhotic=letter in "ɚɝ"))
    return {sound.letter: sound for sound in sounds}


_CHART = _chart()


def sounds_of(symbol: str) -> list[Sound]:
    """Return the sounds of a symbol in order. There are none if it has no letter of the chart."""
    sounds: list[Sound] = []
    for composed in unicodedata.normalize("NFC", symbol).translate(_EXPANSIONS):
        # The cedilla of ç is no diacritic, so a letter of the chart stays whole.
        characters = composed if composed in _CHART else unicodedata.normalize("NFD", composed)
        for character in characters:
            sound = _CHART.get(character) or _CHART.get(character.lower())
            if sound:
                sounds.append(sound)
            elif sounds and character in _DIACRITICS:
                sounds[-1] = replace(sounds[-1], **_DIACRITICS[character])  # type: ignore[arg-type]
    return sounds


def length_of(symbol: str) -> float:
    """Return how many times as long as a plain sound its marks of length make a symbol."""
    length = 1.0
    for character in unicodedata.normalize("NFD", symbol):
        length *= _LENGTH_MARKS.get(character, 1.0)
    return length


def distance(first: Sound, second: Sound) -> float:
    """Return how unlike two sounds are. It is 0 for sounds with the same features."""
    first_is_vowel = first.manner == "vowel"
    second_is_vowel = second.manner == "vowel"
    if first_is_vowel and second_is_vowel:
        return _vowel_distance(first, second)
    if not first_is_vowel and not second_is_vowel:
        return _consonant_distance(first, second)

    vowel, consonant = (first, second) if first_is_vowel else (second, first)
    if consonant.letter not in _GLIDES:
        return _CONSONANT_TO_VOWEL
    return _GLIDE_DISTANCE + _vowel_distance(vowel, _CHART[_GLIDES[consonant.letter]])


def _vowel_distance(first: Sound, second: Sound) -> float:
    return (
        _HEIGHT_DISTANCE * abs(first.height - second.height)
        + _BACKNESS_DISTANCE * abs(first.place - second.place)
        + _ROUNDING_DISTANCE * (first.is_rounded != second.is_rounded)
        + _RHOTICITY_DISTANCE * (first.is_rhotic != second.is_rhotic)
    )


def _consonant_distance(first: Sound, second: Sound) -> float:
    total = abs(first.place - second.place)
    if first.manner != second.manner:
        total += _MANNER_DISTANCES.get(frozenset((first.manner, second.manner)), _FAR)
    total += _SIBILANCE_DISTANCE * ((first.letter in _SIBILANTS) != (second.letter in _SIBILANTS))

    # Voicing and aspiration are one scale, which is the time at which the voice begins.
    first_onset = first.is_aspirated - first.is_voiced
    second_onset = second.is_aspirated - second.is_voiced
    return total + _VOICING_DISTANCE * abs(first_onset - second_onset)
