"""The pronunciations of a word, and their packed form in a model's file."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..formats.archive import Arrays, require, require_indices
from .phones import NOISE

# A word's pronunciations, as phone ids, each with its probability. If the empty pronunciation is
# the only one, the word is silent. Among others, it makes the word optional.
Variants = dict[tuple[int, ...], float]

# A compound keeps only this many combinations of its parts' pronunciations, since they multiply.
_MAX_COMPOUND_VARIANTS = 4
_INT32_LIMIT = 2**31


def concatenate_variants(parts: Sequence[Variants]) -> Variants:
    """Return the pronunciations of several words said as one. There are none if a part has none."""
    combinations = itertools.product(*(part.items() for part in parts))

    variants: Variants = {}
    for combination in itertools.islice(combinations, _MAX_COMPOUND_VARIANTS):
        joined = tuple(itertools.chain.from_iterable(phones for phones, _ in combination))
        variants[joined] = math.prod(probability for _, probability in combination)
    return variants


def pack_words(words: Mapping[str, Variants]) -> Arrays:
    """Return a lexicon's words and pronunciations as the arrays that `PackedWords` reads."""
    variant_counts = []
    pronunciations: list[tuple[int, ...]] = []
    probabilities: list[float] = []
    for variants in words.values():
        variant_counts.append(len(variants))
        pronunciations.extend(variants)
        probabilities.extend(variants.values())

    return {
        "spellings": np.frombuffer("\n".join(words).encode(), np.int8),
        "variants": np.array(variant_counts, np.int32),
        "lengths": np.array([len(phones) for phones in pronunciations], np.int32),
        "probabilities": np.array(probabilities, np.float64),
        "phones": np.array(list(itertools.chain.from_iterable(pronunciations)), np.int16),
    }


class PackedWords(Mapping[str, Variants]):
    """A mapping from words to their pronunciations, over the arrays of `pack_words`.

    A word is unpacked only when it is looked up, so that a model with 130,000 words opens at once.
    """

    def __init__(self, arrays: Arrays, phone_count: int) -> None:
        spellings = arrays["spellings"].tobytes().decode()
        variant_counts = arrays["variants"]
        lengths = arrays["lengths"]
        phones = arrays["phones"]
        probabilities = arrays["probabilities"]

        require_indices(variant_counts, 1, _INT32_LIMIT, "lexicon")
        require_indices(lengths, 0, _INT32_LIMIT, "lexicon")
        require_indices(phones, NOISE, phone_count, "lexicon")
        require(variant_counts.shape == (spellings.count("\n") + 1,), "lexicon")
        require("\n\n" not in f"\n{spellings}\n", "lexicon")
        require(phones.shape == (lengths.sum(),), "lexicon")
        require(lengths.shape == probabilities.shape == (variant_counts.sum(),), "lexicon")
        require(((probabilities > 0) & (probabilities <= 1)).all(), "lexicon")

        self._spellings = spellings
        self._first_variant = np.append(0, np.cumsum(variant_counts))
        self._first_phone = np.append(0, np.cumsum(lengths))
        self._phones = phones
        self._probabilities = probabilities

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return dict(zip(self._spellings.split("\n"), itertools.count()))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the index, which recognition seldom needs, and which is slow to unpickle."""
        return {name: value for name, value in vars(self).items() if name != "_index_of"}

    def __getitem__(self, word: str) -> Variants:
        index = self._index_of[word]

        variants = {}
        for k in range(self._first_variant.item(index), self._first_variant.item(index + 1)):
            phones = self._phones[self._first_phone.item(k) : self._first_phone.item(k + 1)]
            variants[tuple(phones.tolist())] = self._probabilities.item(k)
        return variants

    def __contains__(self, word: object) -> bool:
        return word in self._index_of

    def __iter__(self) -> Iterator[str]:
        return iter(self._index_of)

    def __len__(self) -> int:
        return len(self._first_variant) - 1
