"""From references and hypotheses in any form to the pairs of token sequences that are scored."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ..errors import HsmmasrError
from ..formats.corpora.corpus import PathLike
from ..formats.language.symbol_map import read_symbol_map
from ..formats.results.references import Transcripts, corpus_transcripts, read_transcripts
from ..formats.selection import Selection
from ..text.orthography import language_code
from ..types.alignment import Alignment
from ..types.result import Failure, Result
from ..types.utterance import Utterance
from ..types.words import split_words
from .error_counts import ErrorCounts, count_errors
from .pairing import Pairs, Tokenization, paired

TranscriptsLike = PathLike | Mapping[str, str] | Iterable[object]
MapLike = PathLike | Mapping[str, str] | None


def tokenization(
    exact: bool, characters: bool, phone_map: MapLike, ignore: Collection[str], language: str | None
) -> Tokenization:
    if isinstance(phone_map, str | os.PathLike):
        mapping = read_symbol_map(Path(phone_map))
    else:
        mapping = {
            symbol: tuple(replacement.split()) for symbol, replacement in (phone_map or {}).items()
        }
    ignored = frozenset(ignore.split() if isinstance(ignore, str) else ignore)
    return Tokenization(exact, characters, mapping, ignored, language_code(language))


def pair_up(
    reference: Transcripts,
    hypotheses: list[TranscriptsLike],
    rules: Tokenization,
    tiers: tuple[str, ...] = (),
) -> list[Pairs]:
    if not reference.words:
        raise HsmmasrError(f"{reference.source}: holds no transcripts")
    # A draft has tiers of its own, and need not have the reference's.
    selection = Selection(tiers=tiers, required=False)
    systems = [as_transcripts(each, selection) for each in hypotheses]
    return paired(reference, systems, rules)


def counts_of(pairs: Pairs) -> dict[str, ErrorCounts]:
    return {name: count_errors(*pair) for name, pair in pairs.items()}


def as_transcripts(source: TranscriptsLike, selection: Selection | None = None) -> Transcripts:
    if isinstance(source, str | os.PathLike):
        return read_transcripts(Path(source), selection)
    if isinstance(source, Mapping):
        return Transcripts({name: split_words(text) for name, text in source.items()})
    items = list(source)
    found = corpus_transcripts(each for each in items if isinstance(each, Utterance))
    for each in items:
        if isinstance(each, Result | Alignment):
            found.words[each.id] = split_words(each.text)
            middles = [
                (word.start + word.end) / 2 for word in each.words for _ in split_words(word.text)
            ]
            if len(middles) == len(found.words[each.id]):
                found.times[each.id] = tuple((middle, None) for middle in middles)
        elif not isinstance(each, Utterance | Failure):
            raise HsmmasrError(
                f"cannot score a {type(each).__name__}; give utterances, results, or texts by id"
            )
    return found
