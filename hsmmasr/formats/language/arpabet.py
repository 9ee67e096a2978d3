"""ARPAbet, the phones of the CMU Pronouncing Dictionary, in IPA."""

from __future__ import annotations

IPA = {
    "AA": "ɑ", "AE": "æ", "AH": "ə", "AO": "ɔ", "AW": "aʊ", "AY": "aɪ", "EH": "ɛ", "ER": "ɚ", "EY": "eɪ", "IH": "ɪ",
    "IY": "i", "OW": "oʊ", "OY": "ɔɪ", "UH": "ʊ", "UW": "u", "AX": "ə", "AXR": "ɚ", "IX": "ɨ",
    "B": "b", "CH": "tʃ", "D": "d", "DH": "ð", "DX": "ɾ", "F": "f", "G": "ɡ", "HH": "h", "JH": "dʒ", "K": "k", "L": "l",
    "M": "m", "N": "n", "NG": "ŋ", "P": "p", "R": "ɹ", "S": "s", "SH": "ʃ", "T": "t", "TH": "θ", "V": "v", "W": "w",
    "Y": "j", "Z": "z", "ZH": "ʒ",
}  # fmt: skip
STRESSED = {"AH": "ʌ", "ER": "ɝ"}


def in_ipa(phone: str) -> str:
    """Without a stress digit AH and ER are taken as unstressed, which they mostly are. Other names stay."""
    plain = phone.rstrip("012").upper()
    return STRESSED[plain] if plain in STRESSED and phone[-1] in "12" else IPA.get(plain, phone)
