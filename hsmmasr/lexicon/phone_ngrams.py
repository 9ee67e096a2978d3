"""The n-gram model of phones that phone recognition searches with."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..formats.language.arpa import NgramModel
from ..lm.kneser_ney import estimate_ngrams
from .lexicon import Lexicon
from .phones import FIRST_SPEECH

# The search knows three phones at a time in any case, so a trigram hardly enlarges the graph.
_ORDER = 3
# Text made up from a lexicon has this many words, in sentences of about the length of read ones.
_MADE_UP_WORDS = 30_000
_SENTENCE_WORDS = 8


def phone_ngrams(sequences: Iterable[Sequence[int]], names: Sequence[str]) -> NgramModel:
    """Estimate the model from each utterance's phones. Pauses and noises are left out."""
    sentences = (
        [names[phone] for phone in phones if phone >= FIRST_SPEECH] for phones in sequences
    )
    return estimate_ngrams(filter(None, sentences), _ORDER)


def phone_ngrams_of_lexicon(lexicon: Lexicon) -> NgramModel:
    """Estimate the model without alignments, as a model of format 1 or 2 requires.

    The text is made of the words that training heard, as often as it heard them, in random order.
    """
    counts = lexicon.counts or dict.fromkeys(lexicon.words, 1)
    words = sorted(word for word in counts if word in lexicon.words)
    shares = np.array([counts[word] for word in words], np.float64)
    size = int(min(shares.sum(), _MADE_UP_WORDS))
    drawn = np.random.RandomState(0).choice(len(words), size, p=shares / shares.sum())

    pronunciations = {}
    for index in np.unique(drawn).tolist():
        variants = lexicon.words[words[index]]
        pronunciations[index] = max(variants, key=variants.__getitem__)

    sentences = np.array_split(drawn, max(size // _SENTENCE_WORDS, 1))
    sequences = (
        [phone for index in sentence.tolist() for phone in pronunciations[index]]
        for sentence in sentences
    )
    return phone_ngrams(sequences, lexicon.phones)
