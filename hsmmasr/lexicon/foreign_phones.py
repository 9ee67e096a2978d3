"""Fitting another lexicon's phones to a model's."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from .phones import FIRST_SPEECH, NOISE, NONSPEECH_NAMES

# Kaldi's and the Montreal Forced Aligner's names for spoken and other noise.
NOISE_NAMES = ("spn", "SPN", "nsn", "NSN")


def without_stress(phone: str, known: Collection[str]) -> str:
    """CMUdict's AH0, AH1 and AH2 are all AH to a model that does not tell them apart."""
    return (
        phone[:-1]
        if phone not in known and phone[-1:] in ("0", "1", "2") and phone[:-1] in known
        else phone
    )


def phone_ids(names: Collection[str], phones: Sequence[str]) -> dict[str, int]:
    """For those of the names that stand for one of the `phones`."""
    ids = dict.fromkeys((NONSPEECH_NAMES[NOISE], *NOISE_NAMES), NOISE)
    ids |= {name: index for index, name in enumerate(phones) if index >= FIRST_SPEECH}
    return {name: ids[plain] for name in names if (plain := without_stress(name, ids)) in ids}
