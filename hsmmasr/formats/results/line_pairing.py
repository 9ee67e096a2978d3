"""Pairing a reference and its hypotheses by the order of their lines, where a side has no ids.

A *side* is the reference or one system's hypotheses. It is *bare* if its lines are sentences
without ids. Every plain file is first read as `id words`, since only a comparison of the sides can
tell for sure.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...errors import HsmmasrError
from ...runtime.progress import abridged_list, log
from ...types.words import split_words, words_by_line
from .references import Transcripts
from .sentences import are_sentences, first_fields, surely_have_ids

# The words of each of a side's lines or utterances, in their order.
Sentences = list[tuple[str, ...]]

# The beginnings of two sides' lines are compared by only this many letters, since the sides may
# differ in their punctuation and their spaces.
_OPENING_LETTERS = 2
# A warning shows this many of the first fields that were taken for ids.
_EXAMPLE_IDS = 3


def assign_common_ids(reference: Transcripts, systems: Sequence[Transcripts]) -> list[Transcripts]:
    """Return the reference and then the systems, with ids by which their utterances pair up.

    If no side is bare, all are returned unchanged. Otherwise the lines are paired in their order.
    If they differ in number, each side becomes one long utterance.
    """
    sides = [reference, *systems]
    is_bare = _find_bare_sides(sides)
    if not any(is_bare):
        _check_ids(sides)
        return sides

    bare_sources = abridged_list(
        [side.source for side, bare in zip(sides, is_bare, strict=True) if bare]
    )
    with_blanks = []
    without_blanks = []
    for side, bare in zip(sides, is_bare, strict=True):
        if bare:
            sentences = [split_words(line) for line in side.lines]
            without_blanks.append([sentence for sentence in sentences if sentence])
        else:
            sentences = list(side.words.values())
            without_blanks.append(sentences)
        with_blanks.append(sentences)

    # A blank line is an empty hypothesis, unless the sides only agree without their blank lines.
    for texts in (with_blanks, without_blanks):
        if len({len(sentences) for sentences in texts}) == 1:
            log.warning(
                "%s: the lines have no ids, so they are paired in their order", bare_sources
            )
            ids = _line_ids(len(texts[0])) if is_bare[0] else list(reference.words)
            return _with_ids(sides, texts, ids)

    for side, bare in zip(sides, is_bare, strict=True):
        is_one_text = bare or side.is_single_recording or len(side.words) == 1
        if not is_one_text:
            raise HsmmasrError(
                f"{bare_sources}: the lines have no ids, and do not pair with the "
                f"{len(side.words)} utterances of {side.source}; "
                "begin each line with its utterance's id"
            )

    log.warning(
        "%s: the lines have no ids and differ in number, so the texts are compared as a whole",
        bare_sources,
    )
    whole_texts = [[join_sentences(sentences)] for sentences in with_blanks]
    return _with_ids(sides, whole_texts, _line_ids(1))


def join_sentences(sentences: Sentences) -> tuple[str, ...]:
    """Return the words of several utterances as one.

    The result remembers their lines, since a speaker's label is told by its place in a line.
    """
    lines: list[str] = []
    for words in sentences:
        lines += [" ".join(line_words) for line_words in words_by_line(words)]
    return split_words("\n".join(lines))


def _find_bare_sides(sides: Sequence[Transcripts]) -> list[bool]:
    """Return for each side whether its lines are sentences without ids."""
    # The ids of a corpus are beyond question, and a recording is often named as a side's file is.
    certain_ids = {Path(side.source).stem for side in sides}
    for side in sides:
        if not side.lines:
            certain_ids.update(side.words)
    ambiguous = [side for side in sides if _may_be_bare(side, certain_ids)]

    # Some sides are evidently bare, by their own lines or by how they match the reference's.
    evidently_bare = [side for side in ambiguous if are_sentences(side.lines)]
    reference = sides[0]
    if reference in ambiguous:
        # Lines of single words, or of a script without spaces, would be ids without any words.
        has_only_ids = not any(reference.words.values())
        if has_only_ids or any(_pair_only_by_order(reference, side) for side in ambiguous[1:]):
            evidently_bare.append(reference)

    # Any other ambiguous side is bare too if one of its lines begins as one of theirs does.
    bare_openings: set[str] = set()
    for side in evidently_bare:
        bare_openings |= _line_openings(side)

    def is_bare(side: Transcripts) -> bool:
        if side in evidently_bare:
            return True
        return side in ambiguous and not bare_openings.isdisjoint(_line_openings(side))

    return [is_bare(side) for side in sides]


def _may_be_bare(side: Transcripts, certain_ids: set[str]) -> bool:
    """Return whether a side is a plain file whose first fields are mostly not known to be ids."""
    if not _has_wordlike_ids(side):
        return False
    return len(certain_ids.intersection(side.words)) < len(side.words) / 2


def _has_wordlike_ids(side: Transcripts) -> bool:
    """Return whether a side was read as `id words`, although its ids could as well be words."""
    return bool(side.lines) and not surely_have_ids(side.lines)


def _pair_only_by_order(reference: Transcripts, system: Transcripts) -> bool:
    """Return whether most lines begin alike on both sides, with fields that would fail as ids."""
    reference_fields = first_fields(reference.lines)
    system_fields = first_fields(system.lines)
    if len(reference_fields) != len(system_fields):
        return False

    work_as_ids = set(reference_fields) == set(system_fields) and not _repeated_ids(reference)
    if work_as_ids:
        return False

    pairs = zip(reference_fields, system_fields, strict=True)
    alike_count = sum(first.casefold() == second.casefold() for first, second in pairs)
    return alike_count >= len(reference_fields) / 2


def _line_openings(side: Transcripts) -> set[str]:
    return {field.casefold()[:_OPENING_LETTERS] for field in first_fields(side.lines)}


def _repeated_ids(side: Transcripts) -> list[str]:
    counts = Counter(first_fields(side.lines))
    return [field for field, count in counts.items() if count > 1]


def _check_ids(sides: Sequence[Transcripts]) -> None:
    """Refuse ids that repeat, and warn if the ids of all sides could as well be words."""
    for side in sides:
        if repeated := _repeated_ids(side):
            raise HsmmasrError(
                f"{side.source}: the id '{repeated[0]}' occurs twice; each line begins with an id"
            )

    if all(_has_wordlike_ids(side) for side in sides):
        reference = sides[0]
        examples = abridged_list(
            [f"'{utterance_id}'" for utterance_id in reference.words], _EXAMPLE_IDS
        )
        log.warning(
            "%s: the first word of each line is taken for its id (%s); "
            "if it is spoken, number the lines of each file",
            reference.source,
            examples,
        )


def _line_ids(count: int) -> list[str]:
    return [f"line-{number}" for number in range(1, count + 1)]


def _with_ids(
    sides: Sequence[Transcripts], texts: Sequence[Sentences], ids: Sequence[str]
) -> list[Transcripts]:
    """Return each side with the sentences that `texts` has for it, under these ids."""
    # A line that is blank on all sides is no utterance.
    spoken = [index for index in range(len(ids)) if any(sentences[index] for sentences in texts)]

    renamed = []
    for side, sentences in zip(sides, texts, strict=True):
        words = {ids[index]: sentences[index] for index in spoken}
        renamed.append(Transcripts(words=words, source=side.source, is_nist=side.is_nist))
    return renamed
