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
# Text that is sampled from a lexicon has at most this many words.
_MAX_SAMPLED_WORDS = 30_000
# Its sentences are about as long as those of read speech.
_WORDS_PER_SENTENCE = 8


def phone_ngrams(sequences: Iterable[Sequence[int]], names: Sequence[str]) -> NgramModel:
    """Estimate the model from each utterance's phone ids. Pauses and noises are left out.

    The model's words are the phones' `names`.
    """

    def speech_names(phones: Sequence[int]) -> list[str]:
        return [names[phone] for phone in phones if phone >= FIRST_SPEECH]

    sentences = map(speech_names, sequences)
    return estimate_ngrams((sentence for sentence in sentences if sentence), _ORDER)


def phone_ngrams_of_lexicon(lexicon: Lexicon) -> NgramModel:
    """Estimate the model without alignments, as a model file of format 1 or 2 requires.

    The text is sampled from the training words by their frequency, in random order. Each word takes
    its likeliest pronunciation.
    """
    counts = lexicon.counts or dict.fromkeys(lexicon.words, 1)
    words = sorted(word for word in counts if word in lexicon.words)
    frequencies = np.array([counts[word] for word in words], np.float64)
    sample_size = int(min(frequencies.sum(), _MAX_SAMPLED_WORDS))
    random = np.random.RandomState(0)
    sample = random.choice(len(words), sample_size, p=frequencies / frequencies.sum())

    pronunciations = {}
    for index in np.unique(sample).tolist():
        variants = lexicon.words[words[index]]
        pronunciations[index] = max(variants, key=variants.__getitem__)

    sequences = []
    for sentence in np.array_split(sample, max(sample_size // _WORDS_PER_SENTENCE, 1)):
        phones: list[int] = []
        for index in sentence.tolist():
            phones += pronunciations[index]
        sequences.append(phones)
    return phone_ngrams(sequences, lexicon.phones)
