"""Keyword search."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .errors import HsmmasrError
from .formats.archive import read_archive, require, require_indices, write_archive
from .formats.corpora.corpus import PathLike
from .formats.language.word_list import without_threshold
from .formats.outputs import make_room_for
from .lexicon.lexicon import Lexicon
from .model.language_file import pack_lexicon, unpack_lexicon
from .runtime.progress import abridged_list, log
from .search.keywords.entries import POSTING, SLOT, IndexEntries
from .search.keywords.finding import KeywordFinder
from .types.result import Failure, Hit
from .types.utterance import Origin, Turn, Utterance
from .types.words import clean_text

FORMAT_VERSION = 1


class Index:
    """What may have been said in some recordings. It is made by `Recognizer.index`, and needs no model or audio.

    `utterances` are those that it covers, and `failures` those that could not be read.
    """

    def __init__(
        self, utterances: Sequence[Utterance], entries: IndexEntries, lexicon: Lexicon, vocabulary: Sequence[str],
        distances: np.ndarray, failures: Sequence[Failure] = (),
    ) -> None:  # fmt: skip
        self.utterances, self.failures = tuple(utterances), tuple(failures)
        self._entries, self._lexicon, self._vocabulary, self._distances = (
            entries,
            lexicon,
            vocabulary,
            distances,
        )

    def __repr__(self) -> str:
        return f"<Index of {len(self.utterances)} utterances>"

    @cached_property
    def _finder(self) -> KeywordFinder:
        return KeywordFinder(self._entries, self._lexicon, self._vocabulary, self._distances)

    def search(self, keywords: str | Iterable[str], *, min_confidence: float = 0.01) -> list[Hit]:
        """Find words and phrases, also those that the model has never seen.

        Args:
            keywords: One or several. Any that cannot be pronounced are logged.
            min_confidence: Leave out the places that are less likely than this to be right.

        Returns:
            The places, best first.

        Raises:
            HsmmasrError: `min_confidence` is not from 0 to 1, or no keyword can be pronounced.
        """
        if not 0 <= min_confidence <= 1:
            raise HsmmasrError(f"the least confidence must be from 0 to 1, not {min_confidence}")
        wanted = dict.fromkeys(
            map(without_threshold, [keywords] if isinstance(keywords, str) else keywords)
        )
        found = {
            each: self._finder.find(clean_text(each).split(), max(min_confidence, 1e-4))
            for each in wanted
        }
        if lost := [f"'{each}'" for each, postings in found.items() if postings is None]:
            if len(lost) == len(found):
                raise HsmmasrError(
                    f"the model cannot pronounce {abridged_list(lost)}; spell it as the language does"
                )
            log.warning(
                "%d keywords cannot be pronounced, and are left out: %s",
                len(lost),
                abridged_list(lost),
            )
        hits = [
            Hit(
                self.utterances[utterance].id,
                keyword,
                round(start, 3),
                round(end, 3),
                round(confidence, 4),
            )
            for keyword, postings in found.items()
            for _, utterance, start, end, confidence in (
                [] if postings is None else postings.tolist()
            )
        ]
        return sorted(hits, key=lambda each: -each.confidence)


def save_index(index: Index, path: PathLike) -> None:
    """Write an index as one file.

    Args:
        index: What to write.
        path: Where. What was there stays until the new file is whole.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    entries, (header, arrays) = index._entries, pack_lexicon(index._lexicon)
    header |= {
        "language": index._lexicon.language,
        "vocabulary": index._vocabulary,
        "heard": entries.words,
    }
    header["utterances"] = list(map(_packed, index.utterances))
    arrays |= {"postings": entries.postings, "slots": entries.slots, "distances": index._distances}
    make_room_for("index", Path(path))
    write_archive(Path(path), "index", FORMAT_VERSION, header, arrays, compress=False)


def load_index(path: PathLike) -> Index:
    """Read an index that this release or an earlier one saved.

    Args:
        path: Its file.

    Returns:
        The index.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    with read_archive(Path(path), "index", FORMAT_VERSION) as (header, arrays):
        lexicon = unpack_lexicon(header, arrays, header["language"])
        utterances, phones = (
            [_unpacked(*each) for each in header["utterances"]],
            len(lexicon.phones),
        )
        entries = IndexEntries(
            tuple(map(str, header["heard"])), arrays["postings"], arrays["slots"]
        )
        for records, kind in ((entries.postings, POSTING), (entries.slots, SLOT)):
            require(records.dtype == kind and records.ndim == 1, "entries")
            require_indices(records["utterance"], 0, len(utterances), "entries")
            require(
                (
                    (records["start"] >= 0)
                    & (records["start"] <= records["end"])
                    & (records["end"] < 2**19)
                ).all(),
                "times",
            )
        require_indices(entries.slots["phones"], 0, phones, "phones")
        require(
            arrays["distances"].shape == (phones, phones)
            and arrays["distances"].dtype == np.float32,
            "distances",
        )
        return Index(
            utterances, entries, lexicon, tuple(map(str, header["vocabulary"])), arrays["distances"]
        )


def _packed(utterance: Utterance) -> list[Any]:
    origin, path = utterance.origin, str(utterance.path.absolute())
    return [
        utterance.id,
        path,
        utterance.start,
        utterance.end,
        origin.recording,
        origin.side,
        origin.turn is not None,
    ]


def _unpacked(
    name: str,
    path: str,
    start: float,
    end: float | None,
    recording: str | None,
    side: str | None,
    is_turn: bool,
) -> Utterance:
    origin = Origin(
        recording and str(recording),
        side and str(side),
        Turn("", start, end or start) if is_turn else None,
    )
    return Utterance(
        str(name), Path(path), start=float(start), end=end and float(end), origin=origin
    )
