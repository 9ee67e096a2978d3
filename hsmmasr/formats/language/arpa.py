"""Back-off n-gram models in the ARPA format."""

from __future__ import annotations

import itertools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import file_error
from ..text import iter_lines

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
MAX_ORDER = 20
IMPOSSIBLE = -99.0
_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d{1,9})-grams:", re.IGNORECASE)


@dataclass(frozen=True)
class Ngrams:
    """The n-grams of one order: `words` is (count, order), and the others are base-10 logs of shape (count,)."""

    words: np.ndarray
    probability: np.ndarray
    backoff: np.ndarray

    def __iter__(self) -> Iterator[tuple[tuple[int, ...], float, float]]:
        return zip(
            map(tuple, self.words.tolist()),
            self.probability.tolist(),
            self.backoff.tolist(),
            strict=True,
        )


@dataclass(frozen=True)
class NgramModel:
    vocabulary: tuple[str, ...]
    orders: tuple[Ngrams, ...]


def read_arpa(path: Path) -> NgramModel:
    lines = iter_lines(path)
    declared, first = _read_counts(path, lines)
    ids: dict[str, int] = defaultdict(lambda: len(ids))
    words = {order: array("i") for order in declared}
    logs = {order: array("f") for order in declared}
    order = 0
    for number, line in itertools.chain(first, lines):
        if line[0] == "\\":
            if line.lower() == "\\end\\":
                break
            section = _SECTION.fullmatch(line)
            order = int(section[1]) if section else 0
            if order not in declared:
                raise file_error(
                    path, f"the section '{line}' is not among the counts after \\data\\", number
                )
            continue
        fields = line.split()
        try:
            pair = float(fields[0]), float(fields[-1]) if len(fields) == order + 2 else 0.0
            valid = order and len(fields) - order in (1, 2) and pair[0] < 1e-3 and pair[1] < 1000
        except ValueError:
            valid = False
        if not valid:
            raise file_error(
                path,
                f"expected a log probability, {order} word(s) and an optional back-off",
                number,
            )
        logs[order].extend(pair)
        words[order].extend(map(ids.__getitem__, fields[1 : order + 1]))
    for order, count in declared.items():
        if len(logs[order]) // 2 != count:
            found = len(logs[order]) // 2
            raise file_error(
                path, f"declares {count} {order}-grams but holds {found}; is it cut off?"
            )
    if not declared[1]:
        raise file_error(path, "holds no words")
    orders = []
    for order in range(1, max(order for order, count in declared.items() if count) + 1):
        values = np.maximum(logs[order], IMPOSSIBLE).astype(np.float32).reshape(-1, 2)
        orders.append(
            Ngrams(np.array(words[order], np.int32).reshape(-1, order), values[:, 0], values[:, 1])
        )
    vocabulary = tuple(
        word.lower() if word.lower() in (START, END, UNKNOWN) else word for word in ids
    )
    return NgramModel(vocabulary, tuple(orders))


def format_arpa(model: NgramModel) -> str:
    lines = [
        "\\data\\",
        *(f"ngram {order}={len(ngrams.words)}" for order, ngrams in enumerate(model.orders, 1)),
    ]
    for order, ngrams in enumerate(model.orders, 1):
        lines += ["", f"\\{order}-grams:"]
        for words, probability, backoff in ngrams:
            text = " ".join(model.vocabulary[word] for word in words)
            lines.append(
                f"{probability:.6f}\t{text}"
                + ("" if math.isclose(backoff, 0) else f"\t{backoff:.6f}")
            )
    return "\n".join([*lines, "", "\\end\\", ""])


def _read_counts(
    path: Path, lines: Iterator[tuple[int, str]]
) -> tuple[dict[int, int], list[tuple[int, str]]]:
    """The counts, and the line after them if there is one.

    The real header is the \\data\\ that counts follow; prose before it may quote the word.
    """
    declared: dict[int, int] = {}
    header = 0
    for number, line in itertools.chain(lines, [(0, "")]):
        if header and (count := _COUNT.fullmatch(line)):
            declared[int(count[1])] = int(count[2])
        elif not declared:
            header = number if line.lower() == "\\data\\" else 0
        elif sorted(declared) != list(range(1, len(declared) + 1)) or len(declared) > MAX_ORDER:
            raise file_error(
                path, f"orders must run from 1 to at most {MAX_ORDER} without a gap", header
            )
        else:
            return declared, [(number, line)] if line else []
    raise file_error(path, "is not an ARPA language model: no \\data\\ line with n-gram counts")
