"""Guessing pronunciations: a joint n-gram model of letters and their sounds (after Bisani and Ney, "Joint-sequence
models for grapheme-to-phoneme conversion").

Each letter of a lexicon's words is paired with none, one or two phones by EM. The pairs, *graphones*, are then the
words of a Kneser-Ney model. Learning from 130,000 words takes seconds, so nothing is stored.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..kernels.jit import kernel, subroutine
from ..lm.kneser_ney import END_TOKEN, START_TOKEN, Level, estimate_levels

_ORDER = 7
_EM_PASSES = 6
_EM_WORDS = 15000
_BEAM = 12
_MAX_LETTERS = 64
_MAX_TABLE = 2**25


class LetterToSound:
    """Entries are (letters, phone ids below `phones`)."""

    def __init__(self, entries: Iterable[tuple[Sequence[str], Sequence[int]]], phones: int) -> None:
        usable = [
            (word, sounds)
            for word, sounds in entries
            if 0 < len(sounds) <= 2 * len(word) <= 2 * _MAX_LETTERS
        ]
        self._letters = {
            letter: k
            for k, letter in enumerate(sorted({letter for word, _ in usable for letter in word}))
        }
        self._phones, self._chunks = phones, 1 + phones + phones * phones
        self._levels: list[Level] = []
        if not usable or len(self._letters) * self._chunks > _MAX_TABLE:  # not an alphabet
            self._letters = {}
            return
        letters = np.array(
            [self._letters[letter] for word, _ in usable for letter in word], np.int64
        )
        sounds = np.array([phone for _, each in usable for phone in each], np.int64)
        ends = np.vstack(
            [(0, 0), np.cumsum([(len(word), len(each)) for word, each in usable], axis=0)]
        )
        codes = letters * self._chunks + self._align(letters, sounds, ends)
        self._codes, graphones = np.unique(
            np.append([-2, -1], codes), return_inverse=True
        )  # the ends come first
        between = np.tile([END_TOKEN, START_TOKEN], len(ends))
        tokens = np.insert(graphones[2:], np.repeat(ends[:, 0], 2), between)[1:-1]
        self._levels = estimate_levels(tokens, len(self._codes), _ORDER)

    def __call__(self, word: Sequence[str]) -> tuple[int, ...]:
        """The likeliest phones, or none for a word with a letter that the lexicon never has."""
        if not 0 < len(word) <= _MAX_LETTERS or not all(letter in self._letters for letter in word):
            return ()
        # For each path and order, the index of its history there, or -1.
        histories = np.array([[0, START_TOKEN, *[-1] * (_ORDER - 2)]])
        scores, paths = np.zeros(1), np.zeros((1, 0), np.int64)
        for letter in word:
            own = np.arange(
                *np.searchsorted(self._codes, (self._letters[letter] + np.arange(2)) * self._chunks)
            )
            log_p, following = self._extend(histories, own)
            best = np.argsort(-(scores[:, None] + log_p), axis=None, kind="stable")[:_BEAM]
            rows, columns = np.divmod(best, len(own))
            scores, histories = scores[rows] + log_p[rows, columns], following[rows, columns]
            paths = np.column_stack([paths[rows], own[columns]])
        scores += self._extend(histories, np.array([END_TOKEN]))[0][:, 0]
        guesses = (self._sounds(paths[row]) for row in np.argsort(-scores, kind="stable"))
        return next(filter(None, guesses), ())

    def _sounds(self, graphones: np.ndarray) -> tuple[int, ...]:
        phones: list[int] = []
        for chunk in (self._codes[graphones] % self._chunks).tolist():
            phones += (
                divmod(chunk - 1 - self._phones, self._phones)
                if chunk > self._phones
                else [chunk - 1] * (chunk > 0)
            )
        return tuple(phones)

    def _align(self, letters: np.ndarray, sounds: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Each letter's chunk: 0 for no phone, 1 + p for one, and 1 + phones + p·phones + q for two."""
        table = np.ones((len(self._letters), self._chunks))
        table[:, 1 + self._phones :] = 0.1 / self._phones
        scratch, chunks = (
            np.empty((2, _MAX_LETTERS + 1, 2 * _MAX_LETTERS + 1)),
            np.zeros(len(letters), np.int64),
        )
        for _ in range(_EM_PASSES):
            counts = np.full(table.shape, 1e-4)
            _count_pairs(
                letters,
                sounds,
                ends,
                -(-len(ends) // _EM_WORDS),
                self._phones,
                table,
                scratch,
                counts,
            )
            table = counts / counts.sum(axis=1, keepdims=True)
        _best_pairs(letters, sounds, ends, self._phones, np.log(table), scratch, chunks)
        return chunks

    def _extend(
        self, histories: np.ndarray, graphones: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """log P(graphone | history), (paths, graphones), and the histories that result."""
        probability = np.zeros((len(histories), len(graphones)))
        following = np.zeros((*probability.shape, _ORDER + 1), np.int64)
        for order, level in enumerate(self._levels):
            history = histories[:, order, None]
            keys = history * len(self._codes) + graphones
            at = np.minimum(np.searchsorted(level.keys, keys), len(level.keys) - 1)
            found = level.keys[at] == keys
            backoff = np.where(history >= 0, level.backoffs[history], 1)
            probability = np.where(found, level.probabilities[at], backoff * probability)
            following[..., order + 1] = np.where(found, at, -1)
        return np.log(probability), following[..., :_ORDER]


@subroutine
def _chunk(sounds: np.ndarray, end: int, length: int, phones: int) -> int:
    if length == 2:
        return 1 + phones + sounds[end - 2] * phones + sounds[end - 1]
    return 1 + sounds[end - 1] if length else 0


@kernel
def _count_pairs(
    letters: np.ndarray, sounds: np.ndarray, ends: np.ndarray, stride: int, phones: int, table: np.ndarray,
    scratch: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    """Forward-backward over i letters and j phones: f[i, j] = Σ_n f[i − 1, j − n] · table[letter i, last n phones].

    ends: (words + 1, 2) offsets into `letters` and `sounds`; table and counts: (alphabet, chunks).
    """
    forward, backward = scratch[0], scratch[1]
    for word in range(0, len(ends) - 1, stride):
        own, said = (
            letters[ends[word, 0] : ends[word + 1, 0]],
            sounds[ends[word, 1] : ends[word + 1, 1]],
        )
        forward[: len(own) + 1, : len(said) + 1] = 0
        backward[: len(own) + 1, : len(said) + 1] = 0
        forward[0, 0] = 1
        for i in range(1, len(own) + 1):
            for j in range(len(said) + 1):
                for n in range(min(j, 2) + 1):
                    forward[i, j] += (
                        forward[i - 1, j - n] * table[own[i - 1], _chunk(said, j, n, phones)]
                    )
        backward[len(own), len(said)] = 1 / max(forward[len(own), len(said)], 1e-300)
        for i in range(len(own), 0, -1):
            for j in range(len(said) + 1):
                for n in range(min(j, 2) + 1):
                    chunk = _chunk(said, j, n, phones)
                    onward = table[own[i - 1], chunk] * backward[i, j]
                    backward[i - 1, j - n] += onward
                    counts[own[i - 1], chunk] += forward[i - 1, j - n] * onward


@kernel
def _best_pairs(
    letters: np.ndarray, sounds: np.ndarray, ends: np.ndarray, phones: int, log_table: np.ndarray, scratch: np.ndarray,
    chunks: np.ndarray,
) -> None:  # fmt: skip
    """The same recursion with the maximum for the sum. Writes each letter's chunk."""
    best, lengths = scratch[0], scratch[1]
    for word in range(len(ends) - 1):
        own, said = (
            letters[ends[word, 0] : ends[word + 1, 0]],
            sounds[ends[word, 1] : ends[word + 1, 1]],
        )
        best[: len(own) + 1, : len(said) + 1] = -np.inf
        best[0, 0] = 0
        for i in range(1, len(own) + 1):
            for j in range(len(said) + 1):
                for n in range(min(j, 2) + 1):
                    score = best[i - 1, j - n] + log_table[own[i - 1], _chunk(said, j, n, phones)]
                    if (
                        score > best[i, j] + 1e-9
                    ):  # ties, as in double letters, always fall the same way
                        best[i, j], lengths[i, j] = score, n
        j = len(said)
        for i in range(len(own), 0, -1):
            n = int(lengths[i, j])
            chunks[ends[word, 0] + i - 1] = _chunk(said, j, n, phones)
            j -= n
