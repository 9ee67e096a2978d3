r"""Back-off n-gram language models in the ARPA format.

    \data\
    ngram 1=3
    ngram 2=1

    \1-grams:
    -99     <s>     -0.30
    -0.30   yes     -0.10
    -0.30   </s>

    \2-grams:
    -0.05   <s> yes

    \end\

An n-gram's line has its log probability, its words, and perhaps its log back-off weight. Logarithms
are to base 10.
"""

from __future__ import annotations

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import file_error
from ..text import iter_lines

SENTENCE_START = "<s>"
SENTENCE_END = "</s>"
UNKNOWN_WORD = "<unk>"
# The longest n-grams that are read or estimated.
MAX_ORDER = 20
# The format's stand-in for log 0. Lower values are raised to it.
ARPA_LOG_ZERO = -99.0

# A log probability may exceed 0 by less than this, as a rounding error.
_MAX_LOG_PROBABILITY = 1e-3
# A back-off weight may exceed 1, but a log this large, or NaN, means a damaged file.
_MAX_LOG_BACKOFF = 1000

_COUNT_LINE = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.IGNORECASE)
_SECTION_LINE = re.compile(r"\\(\d{1,9})-grams:", re.IGNORECASE)

NumberedLines = Iterator[tuple[int, str]]


@dataclass(frozen=True)
class Ngrams:
    """The n-grams of one order.

    Attributes:
        words: Indices into the model's vocabulary, of shape (count, order).
        probability: The base-10 log probability of each last word, of shape (count,).
        backoff: The base-10 log back-off weight of each n-gram as a history, of shape (count,).
    """

    words: np.ndarray
    probability: np.ndarray
    backoff: np.ndarray

    def __iter__(self) -> Iterator[tuple[tuple[int, ...], float, float]]:
        """Yield each n-gram's words, log probability and log back-off weight."""
        return zip(
            map(tuple, self.words.tolist()),
            self.probability.tolist(),
            self.backoff.tolist(),
            strict=True,
        )


@dataclass(frozen=True)
class NgramModel:
    """A back-off language model: its words, and its n-grams from the unigrams up."""

    vocabulary: tuple[str, ...]
    orders: tuple[Ngrams, ...]


def read_arpa(path: Path) -> NgramModel:
    """Read an ARPA file. Words are numbered as they first occur, and empty top orders dropped."""
    counts, lines = _read_counts(path, iter_lines(path))
    words, word_ids, log_values = _read_sections(path, lines, counts)

    for order, declared in counts.items():
        actual = len(log_values[order]) // 2
        if actual != declared:
            cause = f"declares {declared} {order}-grams but holds {actual}; is it cut off?"
            raise file_error(path, cause)
    if not counts[1]:
        raise file_error(path, "holds no words")

    top_order = max(order for order, count in counts.items() if count)
    orders = []
    for order in range(1, top_order + 1):
        ids = np.array(word_ids[order], np.int32).reshape(-1, order)
        values = np.maximum(log_values[order], ARPA_LOG_ZERO).astype(np.float32).reshape(-1, 2)
        orders.append(Ngrams(words=ids, probability=values[:, 0], backoff=values[:, 1]))

    # Some toolkits write <S> and <UNK>.
    markers = (SENTENCE_START, SENTENCE_END, UNKNOWN_WORD)
    vocabulary = tuple(word.lower() if word.lower() in markers else word for word in words)
    return NgramModel(vocabulary, tuple(orders))


def format_arpa(model: NgramModel) -> str:
    """Return the text of a model's ARPA file. Log back-off weights of 0 are left out."""
    lines = ["\\data\\"]
    for order, ngrams in enumerate(model.orders, 1):
        lines.append(f"ngram {order}={len(ngrams.words)}")

    for order, ngrams in enumerate(model.orders, 1):
        lines += ["", f"\\{order}-grams:"]
        for word_ids, probability, backoff in ngrams:
            words = " ".join(model.vocabulary[word_id] for word_id in word_ids)
            line = f"{probability:.6f}\t{words}"
            if backoff != 0:
                line += f"\t{backoff:.6f}"
            lines.append(line)
    return "\n".join([*lines, "", "\\end\\", ""])


def _read_counts(path: Path, lines: NumberedLines) -> tuple[dict[int, int], NumberedLines]:
    r"""Return the declared number of n-grams of each order, and the lines after those counts.

    The real header is the \data\ that counts follow, since prose before it may quote the word.
    """
    counts: dict[int, int] = {}
    header_line = 0
    for line_number, line in lines:
        if header_line and (match := _COUNT_LINE.fullmatch(line)):
            counts[int(match[1])] = int(match[2])
        elif counts:
            lines = itertools.chain([(line_number, line)], lines)
            break
        else:
            header_line = line_number if line.lower() == "\\data\\" else 0

    if not counts:
        raise file_error(path, "is not an ARPA language model: no \\data\\ line with n-gram counts")
    if sorted(counts) != list(range(1, len(counts) + 1)) or len(counts) > MAX_ORDER:
        cause = f"orders must run from 1 to at most {MAX_ORDER} without a gap"
        raise file_error(path, cause, header_line)
    return counts, lines


def _read_sections(
    path: Path, lines: NumberedLines, counts: dict[int, int]
) -> tuple[list[str], dict[int, array[int]], dict[int, array[float]]]:
    """Read the n-grams into flat arrays, which hold millions of them in little memory.

    Returns:
        The vocabulary; for each order, the ids of its n-grams' words; and for each order, its
        n-grams' log probabilities and log back-off weights in turn.
    """
    id_of_word: dict[str, int] = defaultdict(lambda: len(id_of_word))
    word_ids = {order: array("i") for order in counts}
    log_values = {order: array("f") for order in counts}

    order = 0  # before the first section
    for line_number, line in lines:
        if line[0] == "\\":
            if line.lower() == "\\end\\":
                break
            section = _SECTION_LINE.fullmatch(line)
            order = int(section[1]) if section else 0
            if order not in counts:
                cause = f"the section '{line}' is not among the counts after \\data\\"
                raise file_error(path, cause, line_number)
            continue

        fields = line.split()
        number_count = len(fields) - order
        try:
            probability = float(fields[0])
            backoff = float(fields[-1]) if number_count == 2 else 0.0
            is_in_range = probability < _MAX_LOG_PROBABILITY and backoff < _MAX_LOG_BACKOFF
            if order == 0 or number_count not in (1, 2) or not is_in_range:
                raise ValueError
        except ValueError:
            cause = f"expected a log probability, {order} word(s) and an optional back-off"
            raise file_error(path, cause, line_number) from None
        log_values[order].extend((probability, backoff))
        word_ids[order].extend(map(id_of_word.__getitem__, fields[1 : order + 1]))
    return list(id_of_word), word_ids, log_values
