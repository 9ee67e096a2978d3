"""A language model in which any word can be written.

Kneser-Ney smoothing frees some probability even among the unigrams. A closed model spreads it over
the words that it knows. Here it goes to `<unk>`, which stands for a second model, of how words are
spelled. That model learns from each word once, since new words look like rare ones and not like
common ones.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..formats.language.arpa import NgramModel
from .kneser_ney import estimate_ngrams

# Where a smaller share of the words would be new, as among commands or digits, the vocabulary stays
# closed.
MIN_NEW_WORD_SHARE = 0.02
# A longer list of words is thinned to at most this many, which keeps the graph small.
_MAX_SPELLINGS = 20_000


@dataclass(frozen=True)
class LanguageModel:
    """A model of word sequences, whose vocabulary may be open.

    Attributes:
        words: The n-gram model of words.
        spelling: The n-gram model of letters, if `<unk>` stands for any word that `words` lacks.
    """

    words: NgramModel
    spelling: NgramModel | None = None


def new_word_share(sentences: Iterable[Sequence[str]]) -> float:
    """Estimate what share of the words of further text would be new.

    By the Good-Turing estimate, it is the share of this text's words that occur only once.
    """
    counts = Counter(itertools.chain.from_iterable(sentences))
    singletons = list(counts.values()).count(1)
    return singletons / max(counts.total(), 1)


def spelling_model(spellings: Iterable[Sequence[str]], order: int) -> NgramModel:
    """Estimate an n-gram model whose words are letters, and whose sentences are distinct words."""
    distinct = sorted(set(map(tuple, spellings)))
    stride = math.ceil(len(distinct) / _MAX_SPELLINGS)
    return estimate_ngrams(distinct[::stride], order)
