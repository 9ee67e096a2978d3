"""Error rates, and tests of differences between them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .errors import HsmmasrError
from .evaluation import details
from .evaluation.comparison import Comparison, compare_counts, error_interval
from .evaluation.error_counts import ErrorCounts
from .evaluation.pairing import Tokenization
from .evaluation.scoring import (
    MapLike,
    TranscriptsLike,
    as_transcripts,
    counts_of,
    pair_up,
    tokenization,
)
from .formats.corpora.corpus import PathLike
from .formats.selection import Selection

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
    tiers: str | Iterable[str] = (),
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
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their names and contents.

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
    selection = Selection.of(tiers)
    (pairs,) = pair_up(as_transcripts(reference, selection), [hypothesis], rules, selection.tiers)
    return sum(counts_of(pairs).values(), ErrorCounts())


def score_report(
    reference: TranscriptsLike,
    hypothesis: TranscriptsLike,
    *,
    confusions: int = 10,
    speakers: bool = True,
    alignments: bool = False,
    tiers: str | Iterable[str] = (),
    **units: Any,
) -> dict[str, Any]:
    """Say where a hypothesis's errors are, as `score --json` does.

    Args:
        reference, hypothesis: As for `score`.
        confusions: How many of the commonest errors to list.
        speakers: Add the counts of each speaker.
        alignments: Add each utterance that has errors, as pairs of a reference's and a hypothesis's token.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their names and contents.
        **units: Any other arguments of `score`, such as `characters` or `phones`.

    Returns:
        The counts and rates, the 95% `interval` of the error rate, the number of `utterances`, and those of
        `confusions`, `speakers` and `alignments` that were asked for. The first two are lists of rows.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    selection = Selection.of(tiers)
    transcripts = as_transcripts(reference, selection)
    (pairs,) = pair_up(transcripts, [hypothesis], scoring_rules(**units), selection.tiers)
    counts = counts_of(pairs)
    interval = [round(limit, 2) for limit in error_interval(list(counts.values()))]
    total = sum(counts.values(), ErrorCounts())
    report: dict[str, Any] = {**total.as_object(), "interval": interval, "utterances": len(counts)}

    aligned = {}
    if alignments or confusions:
        aligned = {
            name: details.align_tokens(*pair) for name, pair in pairs.items() if counts[name].errors
        }
    if alignments:
        report["alignments"] = aligned
    if confusions:
        report["confusions"] = [
            {"count": count, "reference": spoken or "", "hypothesis": recognized or ""}
            for (spoken, recognized), count in details.confusions(aligned.values(), confusions)
        ]
    if speakers:
        by_speaker = details.by_speaker(counts, transcripts.speakers)
        report["speakers"] = [
            {"speaker": name, **own.as_object()} for name, own in by_speaker.items()
        ]
    return report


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
    tiers: str | Iterable[str] = (),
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
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their names and contents.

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
    selection = Selection.of(tiers)
    systems = pair_up(as_transcripts(reference, selection), [first, second], rules, selection.tiers)
    return compare_counts(*(list(counts_of(pairs).values()) for pairs in systems))


def scoring_rules(
    *,
    exact: bool = False,
    characters: bool = False,
    phone_map: MapLike = None,
    ignore: Collection[str] = (),
    language: str | None = None,
    phones: bool = False,
    model: Model | PathLike | None = None,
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
