"""Error rates, and tests of differences between them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

from .errors import HsmmasrError
from .evaluation.comparison import Comparison, compare_counts
from .evaluation.error_counts import ErrorCounts
from .evaluation.pairing import Tokenization
from .evaluation.scoring import MapLike, TranscriptsLike, as_transcripts, counts_of, pair_up, tokenization
from .formats.corpora.corpus import PathLike

if TYPE_CHECKING:
    from .model.model import Model


def score(
    reference: TranscriptsLike,
    hypothesis: TranscriptsLike,
    *,
    exact: bool = False,
    characters: bool = False,
    phone_map: MapLike = None,
    ignore: Collection[str] = (),
    language: str | None = None,
    phones: bool = False,
    model: Model | PathLike | None = None,
) -> ErrorCounts:
    """Count a hypothesis's errors.

    Args:
        reference, hypothesis: Each a file, a corpus or its utterances, a mapping from id to text, or results.
        exact: Count letter case and punctuation too. Otherwise they count only where they tell phones apart.
        characters: Count characters, not words.
        phone_map: A mapping, or a file of `from to` lines, that rewrites tokens on all sides.
        ignore: Tokens to leave out.
        language: A code such as `de`. With it, a numeral or a symbol in the reference matches its spoken forms.
        phones: The hypotheses are phones. Each word of the reference counts as its closest pronunciation.
        model: The model whose lexicon gives those pronunciations; by default, the English model.

    Returns:
        The counts over all references. One without a hypothesis counts as deleted.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    rules = scoring_rules(
        exact=exact,
        characters=characters,
        phone_map=phone_map,
        ignore=ignore,
        language=language,
        phones=phones,
        model=model,
    )
    (pairs,) = pair_up(as_transcripts(reference), [hypothesis], rules)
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
    phones: bool = False,
    model: Model | PathLike | None = None,
) -> Comparison:
    """Test whether two systems' errors on the same utterances differ by more than chance.

    Args:
        reference, first, second: Each a file, a corpus or its utterances, a mapping from id to text, or results.
        exact: Count letter case and punctuation too. Otherwise they count only where they tell phones apart.
        characters: Count characters, not words.
        phone_map: A mapping, or a file of `from to` lines, that rewrites tokens on all sides.
        ignore: Tokens to leave out.
        language: A code such as `de`. With it, a numeral or a symbol in the reference matches its spoken forms.
        phones: The hypotheses are phones. Each word of the reference counts as its closest pronunciation.
        model: The model whose lexicon gives those pronunciations; by default, the English model.

    Returns:
        Both systems' counts, the interval of their difference, and its p-value.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    rules = scoring_rules(
        exact=exact,
        characters=characters,
        phone_map=phone_map,
        ignore=ignore,
        language=language,
        phones=phones,
        model=model,
    )
    systems = pair_up(as_transcripts(reference), [first, second], rules)
    return compare_counts(*(list(counts_of(pairs).values()) for pairs in systems))


def scoring_rules(
    *,
    exact: bool,
    characters: bool,
    phone_map: MapLike,
    ignore: Collection[str],
    language: str | None,
    phones: bool,
    model: Model | PathLike | None,
) -> Tokenization:
    """Return the rules by which both sides become tokens, from the arguments of `score`."""
    rules = tokenization(exact, characters, phone_map, ignore, language)
    if not phones:
        if model is not None:
            raise HsmmasrError("a model is only used for scoring phones; add --phones")
        return rules
    if characters:
        raise HsmmasrError("count either phones or characters, not both")

    # Scoring words starts in a fraction of the time without these.
    from .graph_builder import in_language
    from .storage import as_model

    return replace(rules, lexicon=in_language(as_model(model).lexicon, language))
