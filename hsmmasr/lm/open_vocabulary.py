"""A language model in which any word can be written.

Kneser-Ney smoothing frees some probability even among the unigrams. A closed model spreads it over the words that it
knows. Here it goes to `<unk>`, which stands for a second model, of how words are spelled. That one learns from each
word once, since new words look like rare ones and not like common ones.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..formats.language.arpa import NgramModel
from .kneser_ney import estimate_ngrams

# Where fewer words than this would be new, as among commands or digits, the vocabulary stays closed.
NEEDED_SHARE = 0.02
_MAX_SPELLINGS = 20000


def new_word_share(sentences: Iterable[Sequence[str]]) -> float:
    """Of the words of further text. By Good and Turing, it is the share of those that occur once."""
    counts = Counter(word for sentence in sentences for word in sentence)
    return sum(count == 1 for count in counts.values()) / max(counts.total(), 1)


def spelling_model(spellings: Iterable[Sequence[str]], order: int) -> NgramModel:
    """Its words are letters, and its sentences words. A long word list is thinned, which keeps the graph small."""
    distinct = sorted(set(map(tuple, spellings)))
    return estimate_ngrams(distinct[:: -(-len(distinct) // _MAX_SPELLINGS)], order)


@dataclass(frozen=True)
class Language:
    """With a `spelling` model, `<unk>` among the `words` stands for any word that they lack."""

    words: NgramModel
    spelling: NgramModel | None = None
