"""Writing ARPAbet, the phones of the CMU Pronouncing Dictionary, in IPA.

    HH AH0 L OW1    becomes    h ə l oʊ

A vowel may end in a digit for its stress: 0 for none, 1 for primary and 2 for secondary.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...errors import HsmmasrError
from ...runtime.progress import abridged_list
from ...types.result import Result
from ...types.segment import Segment

ARPABET_TO_IPA = {
    # Vowels
    "AA": "ɑ",
    "AE": "æ",
    "AH": "ə",
    "AO": "ɔ",
    "AW": "aʊ",
    "AY": "aɪ",
    "EH": "ɛ",
    "ER": "ɚ",
    "EY": "eɪ",
    "IH": "ɪ",
    "IY": "i",
    "OW": "oʊ",
    "OY": "ɔɪ",
    "UH": "ʊ",
    "UW": "u",
    "AX": "ə",
    "AXR": "ɚ",
    "IX": "ɨ",
    # Consonants
    "B": "b",
    "CH": "tʃ",
    "D": "d",
    "DH": "ð",
    "DX": "ɾ",
    "F": "f",
    "G": "ɡ",
    "HH": "h",
    "JH": "dʒ",
    "K": "k",
    "L": "l",
    "M": "m",
    "N": "n",
    "NG": "ŋ",
    "P": "p",
    "R": "ɹ",
    "S": "s",
    "SH": "ʃ",
    "T": "t",
    "TH": "θ",
    "V": "v",
    "W": "w",
    "Y": "j",
    "Z": "z",
    "ZH": "ʒ",
}
# These two vowels have another symbol where they are stressed.
STRESSED_ARPABET_TO_IPA = {"AH": "ʌ", "ER": "ɝ"}
_STRESS_DIGITS = "012"


def phone_in_ipa(phone: str) -> str:
    """Return an ARPAbet phone in IPA, and any other name as it is.

    Without a stress digit, AH and ER are taken as unstressed, which they mostly are.
    """
    base = phone.rstrip(_STRESS_DIGITS).upper()
    if base in STRESSED_ARPABET_TO_IPA and phone.endswith(("1", "2")):
        return STRESSED_ARPABET_TO_IPA[base]
    return ARPABET_TO_IPA.get(base, phone)


def check_arpabet(phones: Sequence[str]) -> None:
    """Raise an error unless all of a model's phones can be written in IPA."""
    others = [phone for phone in phones if phone.rstrip(_STRESS_DIGITS) not in ARPABET_TO_IPA]
    if others:
        raise HsmmasrError(
            "only ARPAbet can be written in IPA, and the model has other phones: "
            f"{abridged_list(others)}"
        )


def tier_in_ipa(tier: Sequence[Segment]) -> tuple[Segment, ...]:
    """Return a tier of phones, or of states such as `AA[2]`, with the phones in IPA."""
    renamed = []
    for segment in tier:
        phone, bracket, state = segment.text.partition("[")
        renamed.append(replace(segment, text=phone_in_ipa(phone) + bracket + state))
    return tuple(renamed)


def result_in_ipa(result: Result, *, words_are_phones: bool) -> Result:
    """Return a result with all its phones in IPA, those of its N-best list and its lattice too."""
    words = tier_in_ipa(result.words) if words_are_phones else result.words
    nbest = tuple(result_in_ipa(other, words_are_phones=words_are_phones) for other in result.nbest)

    lattice = result.lattice
    if lattice is not None:
        links = [replace(link, phones=tier_in_ipa(link.phones)) for link in lattice.links]
        if words_are_phones:
            links = [replace(link, word=phone_in_ipa(link.word)) for link in links]
        lattice = replace(lattice, links=tuple(links))

    return replace(
        result, words=words, phones=tier_in_ipa(result.phones), nbest=nbest, lattice=lattice
    )
