"""How often each pronunciation is used, and how often a pause follows each word (after Chen, Xu, Wu, Povey and
Khudanpur, "Pronunciation and silence probability modeling for ASR").
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ...graph.transcript import NO_PAUSE, PAUSE, transcript_graph
from ...lexicon.lexicon import Lexicon
from ...lexicon.phones import END, POSITION
from ...lexicon.variants import Variants
from ..estep.collectors import Aligned, Sums

_PAUSE_PRIOR = 4.0
_PAUSE_LIMITS = 0.005, 0.95


def first_rows(words: Mapping[str, Variants]) -> dict[str, int]:
    """Each word has a row of statistics for each of its pronunciations."""
    ends = np.cumsum([0, *map(len, words.values())]).tolist()
    return dict(zip(words, ends, strict=False))


def word_statistics(aligned: Aligned, words: Mapping[str, Variants]) -> Sums:
    """A collector of `words`: for each pronunciation, how often it is left by each kind of edge."""
    trellis, states, rows = aligned.trellis, aligned.model.states, first_rows(words)
    row_of_node = np.full(len(trellis.units), -1)
    for first, utterance in zip(trellis.first_node, aligned.shard.utterances, strict=False):
        texts = utterance.words or ()
        transcript = transcript_graph([words[text] for text in texts])
        last = np.flatnonzero((transcript.words >= 0) & (transcript.contexts[:, POSITION] >= END))
        own = np.array([rows[text] for text in texts], np.int64)
        row_of_node[first + (last + 1) * states] = (
            own[transcript.words[last]] + transcript.variants[last]
        )
    row_of_edge = np.repeat(row_of_node, np.diff(trellis.first_edge))
    counts, leaving = np.zeros((sum(map(len, words.values())), 3)), row_of_edge >= 0
    np.add.at(
        counts,
        (row_of_edge[leaving], aligned.shard.load("edge_kinds")[leaving]),
        aligned.posteriors.edge_counts[leaving],
    )
    return {"words": counts}


def with_word_probabilities(
    lexicon: Lexicon, words: Mapping[str, Variants], counts: np.ndarray
) -> Lexicon:
    """A pronunciation's own probability counts as one use, and the overall rate of pauses as a few."""
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((1, 3)))
    for text, first in first_rows(words).items():
        headword = lexicon.headword(text)
        if headword is not None and lexicon.words[headword] == words[text]:
            totals[headword] = totals[headword] + counts[first : first + len(words[text])]
    overall = counts[:, PAUSE].sum() / max(counts[:, [PAUSE, NO_PAUSE]].sum(), 1e-9)
    # Homophones share their pauses. Otherwise that alone would choose between them, against the more frequent one.
    by_sound: dict[frozenset[tuple[int, ...]], np.ndarray] = defaultdict(lambda: np.zeros(3))
    for word, own in totals.items():
        by_sound[frozenset(lexicon.words[word])] += own.sum(axis=0)
    changed, pauses = {}, {}
    for word, own in totals.items():
        uses = own.sum(axis=1) + list(lexicon.words[word].values())
        changed[word] = dict(
            zip(
                lexicon.words[word],
                np.maximum(uses / uses.max(), 1e-4).round(4).tolist(),
                strict=True,
            )
        )
        edges = by_sound[frozenset(lexicon.words[word])]
        rate = (edges[PAUSE] + _PAUSE_PRIOR * overall) / (
            edges[PAUSE] + edges[NO_PAUSE] + _PAUSE_PRIOR
        )
        pauses[word] = round(float(np.clip(rate, *_PAUSE_LIMITS)), 4)
    return dataclasses.replace(lexicon.with_words(changed), pauses=pauses)
