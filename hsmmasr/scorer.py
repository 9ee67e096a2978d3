"""Error rates, and significance tests of the differences between them."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import HsmmasrError
from .evaluation.comparison import Comparison, compare_counts, error_interval
from .evaluation.details import align_tokens, commonest_confusions, counts_by_speaker
from .evaluation.error_counts import ErrorCounts, count_errors
from .evaluation.pairing import TokenizationRules, TokenPairs, pair_transcripts
from .formats.corpora.corpus import PathLike
from .formats.language.symbol_map import read_symbol_map
from .formats.results.references import Transcripts, corpus_transcripts, read_transcripts
from .formats.selection import Selection
from .text.orthography import language_code
from .types.alignment import Alignment
from .types.result import Failure, Result
from .types.utterance import Utterance
from .types.words import split_words

if TYPE_CHECKING:
    from .model.model import Model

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
    phones: bool = False,
    model: Model | PathLike | None = None,
    tiers: str | Iterable[str] = (),
) -> ErrorCounts:
    """Count a hypothesis's substitutions, deletions and insertions.

    Args:
        reference: What was spoken: a file, a corpus or its utterances, a mapping from id to text,
            or results.
        hypothesis: What was recognized, in any of the same forms.
        exact: Count letter case and punctuation too. Otherwise they count only where they tell
            phones apart.
        characters: Count characters, not words.
        phone_map: A mapping, or a file of `from to` lines, that rewrites tokens on all sides.
        ignore: Tokens to leave out.
        language: A code such as `de`. With it, a numeral or a symbol in the reference matches its
            spoken forms.
        phones: The hypotheses are phones. Each word of the reference counts as its closest
            pronunciation.
        model: The model whose lexicon gives those pronunciations; by default, the English model.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their
            names and contents.

    Returns:
        The counts, summed over all references. A reference without a hypothesis counts as deleted.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.

    Examples:
        ```python
        counts = hsmmasr.score({"a": "Press star to cancel."}, {"a": "press start to cancel"})
        print(counts.substituted, counts.error_rate)  # 1 25.0
        ```
    """
    rules = _tokenization_rules(
        exact=exact,
        characters=characters,
        phone_map=phone_map,
        ignore=ignore,
        language=language,
        phones=phones,
        model=model,
    )
    selection = Selection.of(tiers)
    references = _as_transcripts(reference, selection)
    (pairs,) = _pair_with(references, [hypothesis], rules, selection)
    return sum(_count_all(pairs).values(), ErrorCounts())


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
        reference: What was spoken, in any form that `score` takes.
        hypothesis: What was recognized, in any of the same forms.
        confusions: How many of the commonest errors to list.
        speakers: Add the counts of each speaker.
        alignments: Add each utterance that has errors, as pairs of a reference's and a
            hypothesis's token.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their
            names and contents.
        **units: Any other arguments of `score`, such as `characters` or `phones`.

    Returns:
        The counts and rates, the 95% `interval` of the error rate, the number of `utterances`, and
        those of `confusions`, `speakers` and `alignments` that were asked for. `confusions` and
        `speakers` are lists of rows.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    selection = Selection.of(tiers)
    references = _as_transcripts(reference, selection)
    (pairs,) = _pair_with(references, [hypothesis], _tokenization_rules(**units), selection)
    counts = _count_all(pairs)

    total = sum(counts.values(), ErrorCounts())
    low, high = error_interval(list(counts.values()))
    report: dict[str, Any] = {
        **total.as_object(),
        "interval": [round(low, 2), round(high, 2)],
        "utterances": len(counts),
    }

    token_alignments = {}
    if alignments or confusions:
        for utterance_id, (reference_tokens, hypothesis_tokens) in pairs.items():
            if counts[utterance_id].errors:
                token_alignments[utterance_id] = align_tokens(reference_tokens, hypothesis_tokens)

    if alignments:
        report["alignments"] = token_alignments
    if confusions:
        commonest = commonest_confusions(token_alignments.values(), confusions)
        report["confusions"] = [
            {"count": count, "reference": spoken or "", "hypothesis": recognized or ""}
            for (spoken, recognized), count in commonest
        ]
    if speakers:
        report["speakers"] = [
            {"speaker": speaker, **speaker_counts.as_object()}
            for speaker, speaker_counts in counts_by_speaker(counts, references.speakers).items()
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
        reference: What was spoken: a file, a corpus or its utterances, a mapping from id to text,
            or results.
        first: What one system recognized, in any of the same forms.
        second: What the other system recognized.
        exact: Count letter case and punctuation too. Otherwise they count only where they tell
            phones apart.
        characters: Count characters, not words.
        phone_map: A mapping, or a file of `from to` lines, that rewrites tokens on all sides.
        ignore: Tokens to leave out.
        language: A code such as `de`. With it, a numeral or a symbol in the reference matches its
            spoken forms.
        phones: The hypotheses are phones. Each word of the reference counts as its closest
            pronunciation.
        model: The model whose lexicon gives those pronunciations; by default, the English model.
        tiers: The tiers of timed transcripts that hold speech; by default, they are found by their
            names and contents.

    Returns:
        Both systems' counts, the interval of their difference, and its p-value.

    Raises:
        HsmmasrError: A file cannot be read, the reference is empty, or the sides share no id.
    """
    rules = _tokenization_rules(
        exact=exact,
        characters=characters,
        phone_map=phone_map,
        ignore=ignore,
        language=language,
        phones=phones,
        model=model,
    )
    selection = Selection.of(tiers)
    references = _as_transcripts(reference, selection)
    first_pairs, second_pairs = _pair_with(references, [first, second], rules, selection)

    first_counts = list(_count_all(first_pairs).values())
    second_counts = list(_count_all(second_pairs).values())
    return compare_counts(first_counts, second_counts)


def _tokenization_rules(
    *,
    exact: bool = False,
    characters: bool = False,
    phone_map: MapLike = None,
    ignore: Collection[str] = (),
    language: str | None = None,
    phones: bool = False,
    model: Model | PathLike | None = None,
) -> TokenizationRules:
    """Return the rules by which both sides become tokens, from the arguments of `score`."""
    if isinstance(phone_map, str | os.PathLike):
        mapping = read_symbol_map(Path(phone_map))
    else:
        mapping = {symbol: tuple(text.split()) for symbol, text in (phone_map or {}).items()}
    if isinstance(ignore, str):
        ignore = ignore.split()

    rules = TokenizationRules(
        exact=exact,
        characters=characters,
        mapping=mapping,
        ignore=frozenset(ignore),
        language=language_code(language),
    )
    if not phones:
        if model is not None:
            raise HsmmasrError("a model is only used for scoring phones; add --phones")
        return rules
    if characters:
        raise HsmmasrError("count either phones or characters, not both")

    # These load Numba. Scoring words starts in a fraction of the time without them.
    from .storage import as_model

    return replace(rules, lexicon=as_model(model).lexicon.speaking(language))


def _as_transcripts(source: TranscriptsLike, selection: Selection) -> Transcripts:
    """Return the words of each utterance, from any of the forms that `score` takes."""
    if isinstance(source, str | os.PathLike):
        return read_transcripts(Path(source), selection)
    if isinstance(source, Mapping):
        return Transcripts({name: split_words(text) for name, text in source.items()})

    items = list(source)
    transcripts = corpus_transcripts(item for item in items if isinstance(item, Utterance))
    for item in items:
        if isinstance(item, Result | Alignment):
            _add_timed_words(transcripts, item)
        elif not isinstance(item, Utterance | Failure):
            raise HsmmasrError(
                f"cannot score a {type(item).__name__}; give utterances, results, or texts by id"
            )
    return transcripts


def _add_timed_words(transcripts: Transcripts, result: Result | Alignment) -> None:
    """Add a result's words, with the times that match them to a reference's turns."""
    words = split_words(result.text)
    transcripts.words[result.id] = words

    midpoints = []
    for segment in result.words:
        midpoint = (segment.start + segment.end) / 2
        midpoints += [midpoint] * len(split_words(segment.text))
    if len(midpoints) == len(words):
        transcripts.times[result.id] = tuple((midpoint, None) for midpoint in midpoints)


def _pair_with(
    references: Transcripts,
    hypotheses: Sequence[TranscriptsLike],
    rules: TokenizationRules,
    selection: Selection,
) -> list[TokenPairs]:
    """Read each system's hypotheses, and pair their tokens with those of the references."""
    if not references.words:
        raise HsmmasrError(f"{references.source}: holds no transcripts")

    # A recognizer's draft has tiers of its own, and need not have the reference's.
    optional_tiers = Selection(tiers=selection.tiers, required=False)
    systems = [_as_transcripts(hypothesis, optional_tiers) for hypothesis in hypotheses]
    return pair_transcripts(references, systems, rules)


def _count_all(pairs: TokenPairs) -> dict[str, ErrorCounts]:
    """Return the error counts of each utterance, by its id."""
    return {
        utterance_id: count_errors(reference, hypothesis)
        for utterance_id, (reference, hypothesis) in pairs.items()
    }
