"""Error rates, and tests of differences between them."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ..errors import HsmmasrError
from ..formats.corpora.corpus import PathLike
from ..formats.corpora.utterance import split_words
from ..formats.language.symbol_map import read_symbol_map
from ..formats.results.references import Transcripts, read_transcripts
from ..formats.results.result import Result
from .comparison import Comparison, compare_counts
from .error_counts import ErrorCounts, count_errors
from .pairing import Pairs, Tokenization, paired

TranscriptsLike = PathLike | Mapping[str, str] | Iterable[object]
MapLike = PathLike | Mapping[str, str] | None


def score(
    reference: TranscriptsLike,
    hypothesis: TranscriptsLike,
    *,
    exact: bool = False,
    characters: bool = False,
    phone_map: MapLike = None,
    ignore: Collection[str] = (),
) -> ErrorCounts:
    """Each side is a file, a corpus, a mapping from id to text, or what `recognize_all` gives.

    Letter case and punctuation are disregarded, unless they tell phones apart or `exact` is set. `phone_map` rewrites
    tokens on both sides, `ignore` drops some, and `characters` counts what is left letter by letter.
    """
    (pairs,) = pair_up(as_transcripts(reference), [hypothesis], tokenization(exact, characters, phone_map, ignore))
    return sum(counts_of(pairs).values(), ErrorCounts())


def compare(
    reference: TranscriptsLike,
    first: TranscriptsLike,
    second: TranscriptsLike,
    *,
    exact: bool = False,
    characters: bool = False,
    phone_map: MapLike = None,
    ignore: Collection[str] = (),
) -> Comparison:
    """Whether two systems' errors on the same utterances differ by more than chance. Arguments are as for `score`."""
    systems = pair_up(as_transcripts(reference), [first, second], tokenization(exact, characters, phone_map, ignore))
    return compare_counts(*(list(counts_of(pairs).values()) for pairs in systems))


def tokenization(exact: bool, characters: bool, phone_map: MapLike, ignore: Collection[str]) -> Tokenization:
    if isinstance(phone_map, str | os.PathLike):
        mapping = read_symbol_map(Path(phone_map))
    else:
        mapping = {symbol: tuple(replacement.split()) for symbol, replacement in (phone_map or {}).items()}
    return Tokenization(exact, characters, mapping, frozenset(ignore.split() if isinstance(ignore, str) else ignore))


def pair_up(reference: Transcripts, hypotheses: list[TranscriptsLike], rules: Tokenization) -> list[Pairs]:
    if not reference.words:
        raise HsmmasrError(f"{reference.source}: holds no transcripts")
    return paired(reference, [as_transcripts(each) for each in hypotheses], rules)


def counts_of(pairs: Pairs) -> dict[str, ErrorCounts]:
    return {name: count_errors(*pair) for name, pair in pairs.items()}


def as_transcripts(source: TranscriptsLike) -> Transcripts:
    if isinstance(source, str | os.PathLike):
        return read_transcripts(Path(source))
    if isinstance(source, Mapping):
        return Transcripts({name: split_words(text) for name, text in source.items()})
    return Transcripts({each.id: split_words(each.text) for each in source if isinstance(each, Result)})
