"""From a keyword to the places where it may have been said."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from ...lexicon.g2p import predict_pronunciations
from ...lexicon.lexicon import Lexicon
from ...lexicon.variants import Variants, in_sequence
from ...text.abbreviations import other_spellings
from ...text.words import folded_words, without_joiners
from .entries import POSTING, Entries

# In seconds: how far the next word of a phrase may begin before and after the end of one.
_OVERLAP, _GAP = 0.06, 0.5
_MAX_VARIANTS = 4


class Finder:
    """`vocabulary` has the words that the recognizer knew. Those are found among its words, and others by sound too."""

    def __init__(
        self, entries: Entries, lexicon: Lexicon, vocabulary: Collection[str], distances: np.ndarray
    ) -> None:
        self._entries, self._lexicon, self._distances = entries, lexicon, distances
        self._known = {_folded(word) for word in vocabulary}
        self._first = np.searchsorted(entries.postings["word"], np.arange(len(entries.words) + 1))

    def find(self, written: Sequence[str], least: float) -> np.ndarray | None:
        """Postings that do not overlap, best first, or None for a keyword that cannot be pronounced."""
        lexicon = self._lexicon
        words = [word for each in written for word in self._headwords(each)]
        if not words:
            return None
        found = [self._phrase(words)]
        if not all(map(self._is_known, words)):
            from .sounds import sound_matches

            guesses = predict_pronunciations(lexicon, words)
            said: Variants = in_sequence(
                [lexicon.pronounce(word) or guesses.get(word, {}) for word in words]
            )
            if not any(said):
                return None
            slots = self._entries.slots
            found += [
                sound_matches(slots, self._distances, each, least)
                for each in list(said)[:_MAX_VARIANTS]
                if each
            ]
        every = np.concatenate(found)
        return _without_overlaps(every[every["confidence"] >= least])

    def _headwords(self, written: str) -> list[str]:
        if written in self._numbers or (
            self._lexicon.units != "phones" and self._is_known(written)
        ):
            return [written]
        words = self._lexicon.canonical([written])
        unknown = (
            words == [written]
            and self._lexicon.units == "dictionary"
            and not self._lexicon.pronounce(written)
        )
        return folded_words(words, self._lexicon.orthography) if unknown else words

    @cached_property
    def _numbers(self) -> dict[str, list[int]]:
        """Of the words in the index. Only among phones does letter case tell two apart."""
        numbers = defaultdict(list)
        for number, word in enumerate(self._entries.words):
            numbers[self._key(word)].append(number)
        return dict(numbers)

    def _key(self, word: str) -> str:
        return word if self._lexicon.units == "phones" else _folded(word)

    def _spellings(self, word: str) -> list[str]:
        """Return the word and whatever else the recognizer may have written for it, such as `mr` for `mister`."""
        if self._lexicon.units == "phones":
            return [word]
        return [word, *other_spellings(word, self._lexicon.orthography.language)]

    def _is_known(self, word: str) -> bool:
        return any(_folded(spelling) in self._known for spelling in self._spellings(word))

    def _postings(self, word: str) -> np.ndarray:
        numbers = (
            number
            for spelling in self._spellings(word)
            for number in self._numbers.get(self._key(spelling), ())
        )
        parts = (
            self._entries.postings[self._first[number] : self._first[number + 1]]
            for number in numbers
        )
        return np.concatenate([np.zeros(0, POSTING), *parts])

    def _phrase(self, words: Sequence[str]) -> np.ndarray:
        """Its confidence is the product of its words'."""
        found = self._postings(words[0])
        for word in words[1:]:
            following = self._postings(word)
            following = following[np.argsort(_moments(following, "start"))]
            starts, ends = _moments(following, "start"), _moments(found, "end")
            low, high = (
                np.searchsorted(starts, ends - _OVERLAP),
                np.searchsorted(starts, ends + _GAP),
            )
            before = np.repeat(np.arange(len(found)), high - low)
            after = following[np.arange(len(before)) + (high - np.cumsum(high - low))[before]]
            found = found[before]
            onward = after["end"] > found["end"] + _OVERLAP / 3
            found["end"], found["confidence"] = (
                after["end"],
                found["confidence"] * after["confidence"],
            )
            found = _without_overlaps(found[onward]) if len(words) > 3 else found[onward]
        return found


def _folded(word: str) -> str:
    return word.casefold() if word.isascii() else without_joiners(word).casefold()


def _moments(postings: np.ndarray, edge: str) -> np.ndarray:
    """Times on one line, on which utterances lie far apart."""
    return postings["utterance"] * 2.0**20 + postings[edge]


def _without_overlaps(postings: np.ndarray) -> np.ndarray:
    """Best first. One gives way to a better one that covers its middle, or whose middle it covers."""
    postings, kept = postings[np.argsort(-postings["confidence"], kind="stable")], []
    spans: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
    for k, (_, utterance, start, end, _) in enumerate(postings.tolist()):
        seconds = [(utterance, second) for second in range(int(start), int(end) + 1)]
        others = (span for second in seconds for span in spans.get(second, ()))
        if not any(
            2 * low < start + end < 2 * high or 2 * start < low + high < 2 * end
            for low, high in others
        ):
            kept.append(k)
            for second in seconds:
                spans[second].append((start, end))
    return postings[kept]
