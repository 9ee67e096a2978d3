"""Error rates, and tests of differences between them."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ..errors import HsmmasrError
from ..formats.corpora.corpus import PathLike
from ..formats.corpora.transcript_words import split_words
from ..formats.corpora.utterance import Utterance
from ..formats.language.symbol_map import read_symbol_map
from ..formats.results.alignment import Alignment
from ..formats.results.failure import Failure
from ..formats.results.references import Transcripts, read_transcripts, transcripts_of
from ..formats.results.result import Result
from ..formats.selection import Selection, selected, selecting
from ..text.orthography import language_code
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
    language: str | None = None,
) -> ErrorCounts:
    """Count a hypothesis's errors.

    Args:
        reference, hypothesis: Each a file, a corpus or its utterances, a mapping from id to text, or results.
        exact: Count letter case and punctuation too. Otherwise they count only where they tell phones apart.
        characters: Count characters, not words.
        phone_map: A mapping, or a file of `from to` lines, that rewrites tokens on all sides.
        ignore: Tokens to leave out.
        language: A code such as `de`. With it, a numeral or a symbol in the reference matches its spoken forms.

    Returns:
        The counts over all references. One without a hypothesis counts as deleted.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    (pairs,) = pair_up(
        as_transcripts(reference), [hypothesis], tokenization(exact, characters, phone_map, ignore, language)
    )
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
    language: str | None = None,
) -> Comparison:
    """Test whether two systems' errors on the same utterances differ by more than chance.

    Args:
        reference, first, second: Each a file, a corpus or its utterances, a mapping from id to text, or results.
        exact: Count letter case and punctuation too. Otherwise they count only where they tell phones apart.
        characters: Count characters, not words.
        phone_map: A mapping, or a file of `from to` lines, that rewrites tokens on all sides.
        ignore: Tokens to leave out.
        language: A code such as `de`. With it, a numeral or a symbol in the reference matches its spoken forms.

    Returns:
        Both systems' counts, the interval of their difference, and its p-value.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    systems = pair_up(
        as_transcripts(reference), [first, second], tokenization(exact, characters, phone_map, ignore, language)
    )
    return compare_counts(*(list(counts_of(pairs).values()) for pairs in systems))


def tokenization(
    exact: bool, characters: bool, phone_map: MapLike, ignore: Collection[str], language: str | None
) -> Tokenization:
    if isinstance(phone_map, str | os.PathLike):
        mapping = read_symbol_map(Path(phone_map))
    else:
        mapping = {symbol: tuple(replacement.split()) for symbol, replacement in (phone_map or {}).items()}
    ignored = frozenset(ignore.split() if isinstance(ignore, str) else ignore)
    return Tokenization(exact, characters, mapping, ignored, language_code(language))


def pair_up(reference: Transcripts, hypotheses: list[TranscriptsLike], rules: Tokenization) -> list[Pairs]:
    if not reference.words:
        raise HsmmasrError(f"{reference.source}: holds no transcripts")
    with selecting(Selection(selected().tiers, required=False)):  # a draft has tiers of its own
        systems = [as_transcripts(each) for each in hypotheses]
    return paired(reference, systems, rules)


def counts_of(pairs: Pairs) -> dict[str, ErrorCounts]:
    return {name: count_errors(*pair) for name, pair in pairs.items()}


def as_transcripts(source: TranscriptsLike) -> Transcripts:
    if isinstance(source, str | os.PathLike):
        return read_transcripts(Path(source))
    if isinstance(source, Mapping):
        return Transcripts({name: split_words(text) for name, text in source.items()})
    items = list(source)
    found = transcripts_of(each for each in items if isinstance(each, Utterance))
    for each in items:
        if isinstance(each, Result | Alignment):
            found.words[each.id] = split_words(each.text)
            middles = [(word.start + word.end) / 2 for word in each.words for _ in split_words(word.text)]
            if len(middles) == len(found.words[each.id]):
                found.times[each.id] = tuple((middle, None) for middle in middles)
        elif not isinstance(each, Utterance | Failure):
            raise HsmmasrError(f"cannot score a {type(each).__name__}; give utterances, results, or texts by id")
    return found
