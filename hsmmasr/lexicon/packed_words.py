"""A lexicon's pronunciations as arrays, unpacked word by word, so that a model with 130,000 words opens at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..formats.archive import Arrays, require, require_indices
from .phones import NOISE
from .variants import Variants


def pack_words(words: Mapping[str, Variants]) -> Arrays:
    entries = list(words.values())
    return {
        "spellings": np.frombuffer("\n".join(words).encode(), np.int8),
        "variants": np.array([len(each) for each in entries], np.int32),
        "lengths": np.array([len(phones) for each in entries for phones in each], np.int32),
        "probabilities": np.array([p for each in entries for p in each.values()], np.float64),
        "phones": np.array(
            [phone for each in entries for phones in each for phone in phones], np.int16
        ),
    }


class PackedWords(Mapping[str, Variants]):
    def __init__(self, arrays: Arrays, phone_count: int) -> None:
        spellings = arrays["spellings"].tobytes().decode().split("\n")
        variants, lengths = arrays["variants"], arrays["lengths"]
        self._phones, self._probabilities = arrays["phones"], arrays["probabilities"]
        require_indices(variants, 1, 2**31, "lexicon")
        require_indices(lengths, 0, 2**31, "lexicon")
        require_indices(self._phones, NOISE, phone_count, "lexicon")
        require(
            variants.shape == (len(spellings),)
            and self._phones.shape == (lengths.sum(),)
            and all(spellings),
            "lexicon",
        )
        require(lengths.shape == self._probabilities.shape == (variants.sum(),), "lexicon")
        require(((self._probabilities > 0) & (self._probabilities <= 1)).all(), "lexicon")
        self._index = dict(zip(spellings, range(len(spellings)), strict=True))
        self._first_variant, self._first_phone = (
            np.append(0, np.cumsum(each)).tolist() for each in (variants, lengths)
        )

    def __getitem__(self, word: str) -> Variants:
        index, first = self._index[word], self._first_phone
        return {
            tuple(self._phones[first[k] : first[k + 1]].tolist()): self._probabilities.item(k)
            for k in range(self._first_variant[index], self._first_variant[index + 1])
        }

    def __contains__(self, word: object) -> bool:
        return word in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)
