"""Learning how often each pronunciation is used, and how often a pause follows each word.

This follows Chen, Xu, Wu, Povey and Khudanpur, "Pronunciation and silence probability modeling for
ASR".
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ...graph.transcript import NO_PAUSE, PAUSE, transcript_graph
from ...lexicon.lexicon import Lexicon
from ...lexicon.phones import END, POSITION
from ...lexicon.pronunciations import Variants
from ..estep.collectors import AlignedShard, ShardStatistics

# An edge of a transcript's graph is PLAIN, PAUSE or NO_PAUSE.
_EDGE_KINDS = 3
# A word's rate of pauses is drawn towards the overall rate as if by so many occurrences.
_PAUSE_PRIOR_COUNT = 4.0
# Whatever the training data show, a word may be followed by a pause or by none.
_MIN_PAUSE_PROBABILITY = 0.005
_MAX_PAUSE_PROBABILITY = 0.95
# Probabilities in the lexicon are rounded to so many decimals.
_DECIMALS = 4
# The least probability that this rounding keeps above 0.
_MIN_PRONUNCIATION_PROBABILITY = 1e-4


def word_statistics(aligned: AlignedShard, words: Mapping[str, Variants]) -> ShardStatistics:
    """Collect how often, in a shard, each pronunciation is left by each kind of edge.

    The entry "words" has a row for each pronunciation of `words`, in their order.
    """
    trellis = aligned.trellis
    first_rows = _first_rows(words)

    # Mark the last state of each pronunciation in the trellis with its row, and the others with -1.
    row_of_node = np.full(len(trellis.units), -1)
    for first_node, utterance in zip(trellis.first_node, aligned.shard.utterances, strict=False):
        texts = utterance.words or ()
        transcript = transcript_graph([words[text] for text in texts])
        ends_word = (transcript.words >= 0) & (transcript.contexts[:, POSITION] >= END)
        last_phones = np.flatnonzero(ends_word)

        word_rows = np.array([first_rows[text] for text in texts], np.int64)
        rows = word_rows[transcript.words[last_phones]] + transcript.variants[last_phones]
        # An utterance's first node is no state, so this is the last state of each of those phones.
        row_of_node[first_node + (last_phones + 1) * aligned.model.states] = rows

    row_of_edge = np.repeat(row_of_node, np.diff(trellis.first_edge))
    leaves_word = row_of_edge >= 0
    edge_kinds = aligned.shard.load("edge_kinds")[leaves_word]
    edge_counts = aligned.posteriors.edge_counts[leaves_word]

    pronunciation_count = sum(len(variants) for variants in words.values())
    counts = np.zeros((pronunciation_count, _EDGE_KINDS))
    np.add.at(counts, (row_of_edge[leaves_word], edge_kinds), edge_counts)
    return {"words": counts}


def _first_rows(words: Mapping[str, Variants]) -> dict[str, int]:
    """Return the row of statistics of each word's first pronunciation. Its others follow that."""
    first_rows = {}
    row = 0
    for text, variants in words.items():
        first_rows[text] = row
        row += len(variants)
    return first_rows


def with_word_probabilities(
    lexicon: Lexicon, words: Mapping[str, Variants], counts: np.ndarray
) -> Lexicon:
    """Return the lexicon with learnt probabilities of pronunciations and of pauses after words.

    Args:
        lexicon: The lexicon to start from.
        words: The pronunciations of the transcripts' words.
        counts: Their `word_statistics`, summed over the corpus.
    """
    headword_counts = _counts_by_headword(lexicon, words, counts)

    pronunciations = {}
    for word, word_counts in headword_counts.items():
        # A pronunciation's earlier probability is added to its uses, so it counts as one at most.
        variants = lexicon.words[word]
        uses = word_counts.sum(axis=1) + list(variants.values())
        probabilities = np.maximum(uses / uses.max(), _MIN_PRONUNCIATION_PROBABILITY)
        rounded = probabilities.round(_DECIMALS).tolist()
        pronunciations[word] = dict(zip(variants, rounded, strict=True))

    overall_rate = counts[:, PAUSE].sum() / max(counts[:, [PAUSE, NO_PAUSE]].sum(), 1e-9)
    pauses = _pause_probabilities(lexicon, headword_counts, overall_rate)
    return dataclasses.replace(lexicon.with_words(pronunciations), pauses=pauses)


def _counts_by_headword(
    lexicon: Lexicon, words: Mapping[str, Variants], counts: np.ndarray
) -> dict[str, np.ndarray]:
    """Sum the counts of the words that stand for the same entry, with the same pronunciations."""
    totals: dict[str, np.ndarray] = {}
    for text, first in _first_rows(words).items():
        headword = lexicon.headword(text)
        if headword is not None and lexicon.words[headword] == words[text]:
            totals[headword] = totals.get(headword, 0.0) + counts[first : first + len(words[text])]
    return totals


def _pause_probabilities(
    lexicon: Lexicon, headword_counts: Mapping[str, np.ndarray], overall_rate: float
) -> dict[str, float]:
    """Return the probability of a pause after each word.

    Homophones share theirs. Otherwise a pause alone would choose between them, against the more
    frequent one.
    """
    homophone_counts: dict[frozenset[tuple[int, ...]], np.ndarray]
    homophone_counts = defaultdict(lambda: np.zeros(_EDGE_KINDS))
    for word, word_counts in headword_counts.items():
        homophone_counts[frozenset(lexicon.words[word])] += word_counts.sum(axis=0)

    probabilities = {}
    for word in headword_counts:
        edge_counts = homophone_counts[frozenset(lexicon.words[word])]
        pauses = edge_counts[PAUSE] + _PAUSE_PRIOR_COUNT * overall_rate
        boundaries = edge_counts[PAUSE] + edge_counts[NO_PAUSE] + _PAUSE_PRIOR_COUNT
        rate = np.clip(pauses / boundaries, _MIN_PAUSE_PROBABILITY, _MAX_PAUSE_PROBABILITY)
        probabilities[word] = round(float(rate), _DECIMALS)
    return probabilities
