"""Find the places in an index where a keyword or a phrase may have been spoken."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from ...lexicon.g2p import predict_pronunciations
from ...lexicon.lexicon import Lexicon
from ...lexicon.pronunciations import concatenate_variants
from ...text.abbreviations import other_spellings
from ...text.words import folded_words, without_joiners
from .entries import POSTING, IndexEntries

# The next word of a phrase may begin this many seconds before the end of the previous one.
_MAX_OVERLAP = 0.06
# Or it may begin this many seconds after that end.
_MAX_GAP = 0.5
# In any case it must end more than this many seconds later.
_MIN_ADVANCE = _MAX_OVERLAP / 3
# In a longer phrase, overlapping matches are dropped after each word, before they multiply.
_MAX_UNPRUNED_WORDS = 3
# So many of a keyword's pronunciations are searched by sound. Each takes a pass over the index.
_MAX_PRONUNCIATIONS = 4
# On the common timeline, utterances start this many seconds apart, which is about twelve days.
_UTTERANCE_SPACING = 2.0**20


class KeywordFinder:
    """Looks keywords up in the entries of an index.

    Words that the recognizer knew are found among the postings. Others are also found by sound.

    Args:
        entries: The entries of a whole index.
        lexicon: The pronunciations of keywords.
        vocabulary: The words that the recognizer knew.
        distances: (phones, phones) how unlike each two phones are.
    """

    def __init__(
        self,
        entries: IndexEntries,
        lexicon: Lexicon,
        vocabulary: Collection[str],
        distances: np.ndarray,
    ) -> None:
        self._entries = entries
        self._lexicon = lexicon
        self._distances = distances
        self._vocabulary = {_fold_case(word) for word in vocabulary}
        # Word k has the postings from element k to element k + 1.
        self._first_posting = np.searchsorted(
            entries.postings["word"], np.arange(len(entries.words) + 1)
        )

    def find(self, written: Sequence[str], min_confidence: float) -> np.ndarray | None:
        """Find a phrase, given as its written words, with at least this confidence.

        Returns:
            Postings that do not overlap, best first, or None if the phrase cannot be pronounced.
        """
        words = []
        for written_word in written:
            words += self._recognizer_words(written_word)
        if not words:
            return None

        matches = [self._phrase_postings(words)]
        if not all(map(self._is_in_vocabulary, words)):
            from .sounds import sound_matches  # This loads Numba.

            pronunciations = self._pronunciations(words)
            if not any(pronunciations):
                return None
            slots = self._entries.slots
            for phones in pronunciations[:_MAX_PRONUNCIATIONS]:
                if phones:
                    matches.append(sound_matches(slots, self._distances, phones, min_confidence))

        postings = np.concatenate(matches)
        return _remove_overlaps(postings[postings["confidence"] >= min_confidence])

    def _recognizer_words(self, written: str) -> list[str]:
        """Return the words that the recognizer would write for one written word."""
        lexicon = self._lexicon
        if written in self._word_ids:
            return [written]
        if lexicon.units != "phones" and self._is_in_vocabulary(written):
            return [written]

        words = lexicon.canonical([written])
        if words == [written] and lexicon.units == "dictionary" and not lexicon.pronounce(written):
            return folded_words(words, lexicon.orthography)
        return words

    def _pronunciations(self, words: Sequence[str]) -> list[tuple[int, ...]]:
        """Return a phrase's pronunciations, with guesses for the words that the lexicon lacks."""
        guesses = predict_pronunciations(self._lexicon, words)
        variants = [self._lexicon.pronounce(word) or guesses.get(word, {}) for word in words]
        return list(concatenate_variants(variants))

    @cached_property
    def _word_ids(self) -> dict[str, list[int]]:
        """The ids of the index's words, by their lookup keys."""
        word_ids = defaultdict(list)
        for word_id, word in enumerate(self._entries.words):
            word_ids[self._lookup_key(word)].append(word_id)
        return dict(word_ids)

    def _lookup_key(self, word: str) -> str:
        """Fold a word's case. Only among phones does letter case tell two words apart."""
        return word if self._lexicon.units == "phones" else _fold_case(word)

    def _spellings(self, word: str) -> list[str]:
        """Return a word and what else the recognizer may write for it, as `mr` for `mister`."""
        if self._lexicon.units == "phones":
            return [word]
        return [word, *other_spellings(word, self._lexicon.orthography.language)]

    def _is_in_vocabulary(self, word: str) -> bool:
        return any(_fold_case(spelling) in self._vocabulary for spelling in self._spellings(word))

    def _word_postings(self, word: str) -> np.ndarray:
        """Return the postings of a word in all its spellings."""
        parts = [np.zeros(0, POSTING)]
        for spelling in self._spellings(word):
            for word_id in self._word_ids.get(self._lookup_key(spelling), ()):
                first, end = self._first_posting[word_id : word_id + 2]
                parts.append(self._entries.postings[first:end])
        return np.concatenate(parts)

    def _phrase_postings(self, words: Sequence[str]) -> np.ndarray:
        """Return a posting for each place where the words follow each other."""
        matches = self._word_postings(words[0])
        for word in words[1:]:
            matches = _extend_matches(matches, self._word_postings(word))
            if len(words) > _MAX_UNPRUNED_WORDS:
                matches = _remove_overlaps(matches)
        return matches


def _fold_case(word: str) -> str:
    return word.casefold() if word.isascii() else without_joiners(word).casefold()


def _extend_matches(matches: np.ndarray, next_postings: np.ndarray) -> np.ndarray:
    """Join each match with each posting of the next word that starts near its end.

    The confidence of the longer match is the product of the two.
    """
    next_postings = next_postings[np.argsort(_timeline(next_postings, "start"))]
    next_starts = _timeline(next_postings, "start")
    match_ends = _timeline(matches, "end")

    # Match k is paired with the postings from low[k] to high[k].
    low = np.searchsorted(next_starts, match_ends - _MAX_OVERLAP)
    high = np.searchsorted(next_starts, match_ends + _MAX_GAP)
    pair_counts = high - low
    match_indices = np.repeat(np.arange(len(matches)), pair_counts)
    next_indices = np.arange(len(match_indices)) + (high - np.cumsum(pair_counts))[match_indices]

    extended = matches[match_indices]
    following = next_postings[next_indices]
    advances = following["end"] > extended["end"] + _MIN_ADVANCE
    extended["end"] = following["end"]
    extended["confidence"] *= following["confidence"]
    return extended[advances]


def _timeline(postings: np.ndarray, field: str) -> np.ndarray:
    """Return the postings' starts or ends on one timeline, where utterances lie far apart."""
    return postings["utterance"] * _UTTERANCE_SPACING + postings[field]


def _remove_overlaps(postings: np.ndarray) -> np.ndarray:
    """Return the postings best first, without those that overlap a better one that is kept."""
    postings = postings[np.argsort(-postings["confidence"], kind="stable")]

    # A kept span is filed under each second that it touches, so that few need to be compared.
    kept_spans: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
    kept = []
    for index, (_, utterance, start, end, _) in enumerate(postings.tolist()):
        buckets = [(utterance, second) for second in range(int(start), int(end) + 1)]
        if any(_overlaps_any(start, end, kept_spans.get(bucket, ())) for bucket in buckets):
            continue

        kept.append(index)
        for bucket in buckets:
            kept_spans[bucket].append((start, end))
    return postings[kept]


def _overlaps_any(start: float, end: float, spans: Sequence[tuple[float, float]]) -> bool:
    """Return whether any of the spans covers this one's middle, or this one covers its middle."""
    middle = (start + end) / 2
    for other_start, other_end in spans:
        if other_start < middle < other_end or start < (other_start + other_end) / 2 < end:
            return True
    return False
