"""The index for keyword search, and its file."""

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
# No hit below this is listed, whatever is asked for. Confidences are given to four decimals.
_LOWEST_CONFIDENCE = 1e-4
# The finder packs an utterance's number and a time into one sort key, so times must be bounded.
_MAX_SECONDS = 2**19


class Index:
    """What may have been said in some recordings, ready to be searched for keywords.

    An index is made by `Recognizer.index`. Searching it needs neither the model nor the audio.

    Attributes:
        utterances: The utterances that it covers.
        failures: The utterances that could not be read.
    """

    def __init__(
        self,
        utterances: Sequence[Utterance],
        entries: IndexEntries,
        lexicon: Lexicon,
        vocabulary: Sequence[str],
        distances: np.ndarray,
        failures: Sequence[Failure] = (),
    ) -> None:
        """Wrap the entries of the utterances' lattices.

        `vocabulary` lists the words of the graph that was searched. `distances` says how unlike
        any two phones sound, and has shape (phones, phones).
        """
        self.utterances = tuple(utterances)
        self.failures = tuple(failures)
        self._entries = entries
        self._lexicon = lexicon
        self._vocabulary = vocabulary
        self._distances = distances

    def __repr__(self) -> str:
        return f"<Index of {len(self.utterances)} utterances>"

    def search(self, keywords: str | Iterable[str], *, min_confidence: float = 0.01) -> list[Hit]:
        """Find words and phrases, also those that the model has never seen.

        Args:
            keywords: One word or phrase, or several. Any that cannot be pronounced are logged.
            min_confidence: Leave out the hits that are less likely than this to be right.

        Returns:
            The hits, best first.

        Raises:
            HsmmasrError: `min_confidence` is not from 0 to 1, or no keyword can be pronounced.
        """
        if not 0 <= min_confidence <= 1:
            raise HsmmasrError(f"the least confidence must be from 0 to 1, not {min_confidence}")
        threshold = max(min_confidence, _LOWEST_CONFIDENCE)

        if isinstance(keywords, str):
            keywords = [keywords]
        distinct_keywords = list(dict.fromkeys(map(without_threshold, keywords)))

        hits = []
        unpronounceable = []
        for keyword in distinct_keywords:
            postings = self._finder.find(clean_text(keyword).split(), threshold)
            if postings is None:
                unpronounceable.append(f"'{keyword}'")
            else:
                hits += self._hits_of(keyword, postings)

        if unpronounceable:
            examples = abridged_list(unpronounceable)
            if len(unpronounceable) == len(distinct_keywords):
                raise HsmmasrError(
                    f"the model cannot pronounce {examples}; spell it as the language does"
                )
            log.warning(
                "%d keywords cannot be pronounced, and are left out: %s",
                len(unpronounceable),
                examples,
            )
        return sorted(hits, key=lambda hit: -hit.confidence)

    @cached_property
    def _finder(self) -> KeywordFinder:
        return KeywordFinder(self._entries, self._lexicon, self._vocabulary, self._distances)

    def _hits_of(self, keyword: str, postings: np.ndarray) -> list[Hit]:
        return [
            Hit(
                id=self.utterances[utterance_number].id,
                keyword=keyword,
                start=round(start, 3),
                end=round(end, 3),
                confidence=round(confidence, 4),
            )
            for _, utterance_number, start, end, confidence in postings.tolist()
        ]


def save_index(index: Index, path: PathLike) -> None:
    """Write an index as one file.

    Args:
        index: The index to write.
        path: The file. An existing one stays until the new one is whole.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    header, arrays = pack_lexicon(index._lexicon)
    header |= {
        "language": index._lexicon.language,
        "vocabulary": index._vocabulary,
        "heard": index._entries.words,
        "utterances": [_pack_utterance(utterance) for utterance in index.utterances],
    }
    arrays |= {
        "postings": index._entries.postings,
        "slots": index._entries.slots,
        "distances": index._distances,
    }

    make_room_for("index", Path(path))
    write_archive(Path(path), "index", FORMAT_VERSION, header, arrays, compress=False)


def load_index(path: PathLike) -> Index:
    """Read an index that this release or an earlier one saved.

    Args:
        path: The index's file.

    Returns:
        The index.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    with read_archive(Path(path), "index", FORMAT_VERSION) as (header, arrays):
        lexicon = unpack_lexicon(header, arrays, header["language"])
        utterances = [_unpack_utterance(*row) for row in header["utterances"]]
        phone_count = len(lexicon.phones)

        entries = IndexEntries(
            words=tuple(map(str, header["heard"])),
            postings=arrays["postings"],
            slots=arrays["slots"],
        )
        _check_records(entries.postings, POSTING, len(utterances))
        _check_records(entries.slots, SLOT, len(utterances))
        require_indices(entries.slots["phones"], 0, phone_count, "phones")

        distances = arrays["distances"]
        has_right_shape = distances.shape == (phone_count, phone_count)
        require(has_right_shape and distances.dtype == np.float32, "distances")

        return Index(
            utterances=utterances,
            entries=entries,
            lexicon=lexicon,
            vocabulary=tuple(map(str, header["vocabulary"])),
            distances=distances,
        )


def _check_records(records: np.ndarray, dtype: np.dtype, utterance_count: int) -> None:
    """Refuse postings or slots from a damaged file."""
    require(records.dtype == dtype and records.ndim == 1, "entries")
    require_indices(records["utterance"], 0, utterance_count, "entries")

    starts = records["start"]
    ends = records["end"]
    require(((starts >= 0) & (starts <= ends) & (ends < _MAX_SECONDS)).all(), "times")


def _pack_utterance(utterance: Utterance) -> list[Any]:
    """Return what writing hits needs of an utterance, as the arguments of `_unpack_utterance`."""
    origin = utterance.origin
    return [
        utterance.id,
        str(utterance.path.absolute()),
        utterance.start,
        utterance.end,
        origin.recording,
        origin.side,
        origin.turn is not None,
    ]


def _unpack_utterance(
    utterance_id: str,
    path: str,
    start: float,
    end: float | None,
    recording: str | None,
    side: str | None,
    is_turn: bool,
) -> Utterance:
    """Rebuild an utterance from a file's row, whose values may be of any JSON type."""
    origin = Origin(
        recording=str(recording) if recording else recording,
        side=str(side) if side else side,
        turn=Turn(text="", start=start, end=end or start) if is_turn else None,
    )
    return Utterance(
        id=str(utterance_id),
        path=Path(path),
        start=float(start),
        end=float(end) if end else end,
        origin=origin,
    )
