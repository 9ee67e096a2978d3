"""A joint n-gram model of letters and their sounds, which guesses pronunciations.

It follows Bisani and Ney, "Joint-sequence models for grapheme-to-phoneme conversion". EM pairs each
letter of a lexicon's words with a *chunk* of none, one or two phones. These pairs, the *graphones*,
are then the words of a Kneser-Ney model. Learning from 130,000 words takes seconds, so the model is
never saved.

With P phones, a chunk is numbered 0 if it is empty, 1 + p for the phone p, and 1 + P + p·P + q for
the phones p and q. A graphone's *code* is its letter times the number of chunks, plus its chunk.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..kernels.jit import kernel, subroutine
from ..lm.kneser_ney import END_TOKEN, START_TOKEN, NgramLevel, estimate_levels

# The order of the n-gram model of graphones.
_ORDER = 7
# The search keeps this many hypotheses after each letter.
_BEAM_SIZE = 12

# The number of EM passes that learn which chunks each letter stands for.
_EM_PASSES = 6
# EM reads about this many words at most, spread evenly over the lexicon.
_MAX_EM_WORDS = 15_000
# EM starts with this weight for two phones, shared among the second ones, against 1 for one phone.
_INITIAL_PAIR_WEIGHT = 0.1
# Every pair of a letter and a chunk gets this count in advance, so that none becomes impossible.
_PSEUDO_COUNT = 1e-4
# A word's likelihood is raised to this before it is divided by.
_MIN_LIKELIHOOD = 1e-300
# An alignment must win by this much, so that ties, as in double letters, always fall the same way.
_TIE_MARGIN = 1e-9

# The numbering of chunks allows for no more phones than this.
_MAX_CHUNK_PHONES = 2
# Longer words are neither learned from nor guessed. This sizes the kernels' scratch arrays.
_MAX_LETTERS = 64
# A script that would need a larger table of letters and chunks is taken not to be an alphabet.
_MAX_TABLE_SIZE = 2**25

# These sort before all graphones' codes, and so get the indices START_TOKEN and END_TOKEN.
_START_CODE = -2
_END_CODE = -1
# This stands for a history that the model has never seen.
_UNSEEN = -1


class LetterToSound:
    """A model that is trained when it is made, and is then called with the letters of a word.

    Args:
        entries: The training examples, as pairs of letters and phone ids.
        phone_count: All phone ids are below this number.
    """

    def __init__(
        self, entries: Iterable[tuple[Sequence[str], Sequence[int]]], phone_count: int
    ) -> None:
        self._phone_count = phone_count
        self._chunk_count = 1 + phone_count + phone_count * phone_count
        self._letter_ids: dict[str, int] = {}
        self._codes = np.zeros(0, np.int64)  # For each token of the n-gram model, in rising order.
        self._levels: list[NgramLevel] = []

        examples = []
        alphabet: set[str] = set()
        for word, phones in entries:
            if len(word) <= _MAX_LETTERS and 0 < len(phones) <= _MAX_CHUNK_PHONES * len(word):
                examples.append((word, phones))
                alphabet.update(word)

        # Otherwise the model knows no letters, and so makes no guesses.
        if examples and len(alphabet) * self._chunk_count <= _MAX_TABLE_SIZE:
            self._letter_ids = {letter: index for index, letter in enumerate(sorted(alphabet))}
            self._train(examples)

    def __call__(self, word: Sequence[str]) -> tuple[int, ...]:
        """Return a word's likeliest phones, or none if it has a letter that was never seen."""
        if not 0 < len(word) <= _MAX_LETTERS:
            return ()
        if not all(letter in self._letter_ids for letter in word):
            return ()

        # A beam search extends each hypothesis by each graphone of the next letter.
        histories = np.full((1, _ORDER), _UNSEEN)
        histories[0, :2] = (0, START_TOKEN)
        scores = np.zeros(1)
        hypotheses = np.zeros((1, 0), np.int64)
        for letter in word:
            graphones = self._graphones_of(letter)
            log_p, next_histories = self._score_graphones(histories, graphones)
            best = np.argsort(-(scores[:, None] + log_p), axis=None, kind="stable")[:_BEAM_SIZE]
            rows, columns = np.divmod(best, len(graphones))

            scores = scores[rows] + log_p[rows, columns]
            histories = next_histories[rows, columns]
            hypotheses = np.column_stack([hypotheses[rows], graphones[columns]])

        end_log_p, _ = self._score_graphones(histories, np.array([END_TOKEN]))
        scores += end_log_p[:, 0]

        # The best hypothesis wins, unless all its letters are silent.
        for row in np.argsort(-scores, kind="stable"):
            if phones := self._phones_of(hypotheses[row]):
                return phones
        return ()

    def _train(self, examples: list[tuple[Sequence[str], Sequence[int]]]) -> None:
        """Align the examples' letters with their phones, and estimate the graphones' n-grams."""
        all_letters: list[str] = []
        all_phones: list[int] = []
        ends = [(0, 0)]
        for word, phones in examples:
            all_letters += word
            all_phones += phones
            ends.append((len(all_letters), len(all_phones)))
        letters = np.array([self._letter_ids[letter] for letter in all_letters], np.int64)
        offsets = np.array(ends, np.int64)

        chunks = self._align(letters, np.array(all_phones, np.int64), offsets)
        codes = np.append([_START_CODE, _END_CODE], letters * self._chunk_count + chunks)
        self._codes, indices = np.unique(codes, return_inverse=True)
        graphones = indices[2:]

        # Put an end and a start at every word boundary, and drop the two that hang over.
        separators = np.tile([END_TOKEN, START_TOKEN], len(offsets))
        tokens = np.insert(graphones, np.repeat(offsets[:, 0], 2), separators)[1:-1]
        self._levels = estimate_levels(tokens, len(self._codes), _ORDER)

    def _align(self, letters: np.ndarray, phones: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Learn P(chunk | letter) by EM, and return each letter's chunk in the best alignments."""
        phone_count = self._phone_count
        table = np.ones((len(self._letter_ids), self._chunk_count))
        table[:, 1 + phone_count :] = _INITIAL_PAIR_WEIGHT / phone_count

        scratch = np.empty((2, _MAX_LETTERS + 1, _MAX_CHUNK_PHONES * _MAX_LETTERS + 1))
        stride = math.ceil(len(offsets) / _MAX_EM_WORDS)
        for _ in range(_EM_PASSES):
            counts = np.full(table.shape, _PSEUDO_COUNT)
            _count_graphones(letters, phones, offsets, stride, phone_count, table, scratch, counts)
            table = counts / counts.sum(axis=1, keepdims=True)

        chunks = np.zeros(len(letters), np.int64)
        _best_chunks(letters, phones, offsets, phone_count, np.log(table), scratch, chunks)
        return chunks

    def _graphones_of(self, letter: str) -> np.ndarray:
        """Return the tokens of all graphones that have this letter."""
        first_code = self._letter_ids[letter] * self._chunk_count
        first, end = np.searchsorted(self._codes, [first_code, first_code + self._chunk_count])
        return np.arange(first, end)

    def _phones_of(self, graphones: np.ndarray) -> tuple[int, ...]:
        """Return the phones in the chunks of a sequence of graphones."""
        phones: list[int] = []
        for chunk in (self._codes[graphones] % self._chunk_count).tolist():
            if chunk > self._phone_count:
                phones += divmod(chunk - 1 - self._phone_count, self._phone_count)
            elif chunk > 0:
                phones.append(chunk - 1)
        return tuple(phones)

    def _score_graphones(
        self, histories: np.ndarray, graphones: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Look every graphone up after every history.

        Args:
            histories: (hypotheses, order). Column n has the index of the hypothesis's last n tokens
                among the n-grams of that length, or `_UNSEEN`.
            graphones: (graphones,) tokens.

        Returns:
            log P(graphone | history), of shape (hypotheses, graphones), and the histories that
            result, of shape (hypotheses, graphones, order).
        """
        probabilities = np.zeros((len(histories), len(graphones)))
        next_histories = np.zeros((*probabilities.shape, _ORDER + 1), np.int64)
        for length, level in enumerate(self._levels):
            history = histories[:, length, None]
            keys = history * len(self._codes) + graphones
            indices = np.minimum(np.searchsorted(level.keys, keys), len(level.keys) - 1)
            is_listed = level.keys[indices] == keys

            backed_off = np.where(history != _UNSEEN, level.backoffs[history], 1) * probabilities
            probabilities = np.where(is_listed, level.probabilities[indices], backed_off)
            next_histories[..., length + 1] = np.where(is_listed, indices, _UNSEEN)
        return np.log(probabilities), next_histories[..., :_ORDER]


@subroutine
def _chunk_id(phones: np.ndarray, end: int, length: int, phone_count: int) -> int:
    """Return the number of the chunk phones[end − length : end]."""
    if length == 2:
        return 1 + phone_count + phones[end - 2] * phone_count + phones[end - 1]
    if length == 1:
        return 1 + phones[end - 1]
    return 0


@kernel
def _count_graphones(
    all_letters: np.ndarray,
    all_phones: np.ndarray,
    offsets: np.ndarray,
    stride: int,
    phone_count: int,
    table: np.ndarray,
    scratch: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add the expected number of times that each letter stands for each chunk to `counts`.

    This is the forward-backward algorithm over a word's first i letters and first j phones:

        forward[i, j] = Σ_n forward[i − 1, j − n] · table[letter i, the n phones up to phone j]

    Args:
        all_letters: The letter ids of all words, end to end.
        all_phones: Their phone ids, end to end.
        offsets: (words + 1, 2) offsets into those two.
        stride: One word in so many is read.
        phone_count: The number of phones.
        table: (alphabet, chunks) P(chunk | letter).
        scratch: (2, most letters + 1, most phones + 1).
        counts: (alphabet, chunks).
    """
    forward = scratch[0]
    backward = scratch[1]
    for word in range(0, len(offsets) - 1, stride):
        letters = all_letters[offsets[word, 0] : offsets[word + 1, 0]]
        phones = all_phones[offsets[word, 1] : offsets[word + 1, 1]]

        # Sum over the alignments of each pair of prefixes.
        forward[: len(letters) + 1, : len(phones) + 1] = 0
        forward[0, 0] = 1
        for i in range(1, len(letters) + 1):
            for j in range(len(phones) + 1):
                for n in range(min(j, _MAX_CHUNK_PHONES) + 1):
                    chunk = _chunk_id(phones, j, n, phone_count)
                    forward[i, j] += forward[i - 1, j - n] * table[letters[i - 1], chunk]

        # The backward pass starts from 1 / likelihood, so that the products are posteriors.
        likelihood = max(forward[len(letters), len(phones)], _MIN_LIKELIHOOD)
        backward[: len(letters) + 1, : len(phones) + 1] = 0
        backward[len(letters), len(phones)] = 1 / likelihood
        for i in range(len(letters), 0, -1):
            for j in range(len(phones) + 1):
                for n in range(min(j, _MAX_CHUNK_PHONES) + 1):
                    chunk = _chunk_id(phones, j, n, phone_count)
                    onward = table[letters[i - 1], chunk] * backward[i, j]
                    backward[i - 1, j - n] += onward
                    counts[letters[i - 1], chunk] += forward[i - 1, j - n] * onward


@kernel
def _best_chunks(
    all_letters: np.ndarray,
    all_phones: np.ndarray,
    offsets: np.ndarray,
    phone_count: int,
    log_table: np.ndarray,
    scratch: np.ndarray,
    chunks: np.ndarray,
) -> None:
    """Write each letter's chunk in its word's best alignment to `chunks`, of shape (letters,).

    This is the Viterbi form of `_count_graphones`, whose other arrays it shares:

        best[i, j] = max_n best[i − 1, j − n] + log_table[letter i, the n phones up to phone j]
    """
    best = scratch[0]
    best_lengths = scratch[1]
    for word in range(len(offsets) - 1):
        letters = all_letters[offsets[word, 0] : offsets[word + 1, 0]]
        phones = all_phones[offsets[word, 1] : offsets[word + 1, 1]]

        # Find the best alignment of each pair of prefixes, and the length of its last chunk.
        best[: len(letters) + 1, : len(phones) + 1] = -np.inf
        best[0, 0] = 0
        for i in range(1, len(letters) + 1):
            for j in range(len(phones) + 1):
                for n in range(min(j, _MAX_CHUNK_PHONES) + 1):
                    chunk = _chunk_id(phones, j, n, phone_count)
                    score = best[i - 1, j - n] + log_table[letters[i - 1], chunk]
                    if score > best[i, j] + _TIE_MARGIN:
                        best[i, j] = score
                        best_lengths[i, j] = n

        # Trace the whole word's alignment back.
        j = len(phones)
        for i in range(len(letters), 0, -1):
            n = int(best_lengths[i, j])
            chunks[offsets[word, 0] + i - 1] = _chunk_id(phones, j, n, phone_count)
            j -= n
