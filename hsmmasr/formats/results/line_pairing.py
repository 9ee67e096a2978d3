"""Pairing a reference and its hypotheses by the order of their lines, where a side has no ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...errors import HsmmasrError
from ...runtime.progress import log, some
from ...types.words import lines_of, split_words
from .references import Transcripts
from .sentences import are_sentences, first_fields, surely_have_ids

Sentences = list[tuple[str, ...]]
# Sides are compared by this many letters of a line, since they may differ in punctuation and in their spaces.
_OPENING_LETTERS = 2


def with_common_ids(reference: Transcripts, systems: Sequence[Transcripts]) -> list[Transcripts]:
    """Return the reference and then the systems. Where any is bare sentences, all get ids by their order."""
    sides = [reference, *systems]
    bare = _bare_sides(sides)
    if not any(bare):
        _check_ids(sides)
        return sides

    texts = [_sentences(side, is_bare) for side, is_bare in zip(sides, bare, strict=True)]
    sources = some([side.source for side, is_bare in zip(sides, bare, strict=True) if is_bare])
    # A blank line is an empty hypothesis, unless the files only agree without their blank lines.
    filled = [
        list(filter(None, text)) if is_bare else text
        for text, is_bare in zip(texts, bare, strict=True)
    ]
    for candidate in (texts, filled):
        if len({len(text) for text in candidate}) == 1:
            log.warning("%s: the lines have no ids, so they are paired in their order", sources)
            return _named_by_order(sides, candidate, reference_is_bare=bare[0])

    for side, is_bare in zip(sides, bare, strict=True):
        if not (is_bare or side.single or len(side.words) == 1):
            cause = f"the lines have no ids, and do not pair with the {len(side.words)} utterances of {side.source}"
            raise HsmmasrError(f"{sources}: {cause}; begin each line with its utterance's id")
    log.warning(
        "%s: the lines have no ids and differ in number, so the texts are compared as a whole",
        sources,
    )
    return _named_by_order(sides, [[_joined(text)] for text in texts], reference_is_bare=True)


def _bare_sides(sides: Sequence[Transcripts]) -> list[bool]:
    """Tell for each side whether its lines are sentences without ids."""
    # A file has ids if most of its first fields are those of a corpus, or the name of a side's file.
    certain_ids = {name for side in sides if not side.lines for name in side.words}
    certain_ids |= {Path(side.source).stem for side in sides}
    plain = [side for side in sides if side.lines and not surely_have_ids(side.lines)]
    doubtful = [
        side for side in plain if 2 * len(certain_ids.intersection(side.words)) < len(side.words)
    ]

    evident = [side for side in doubtful if are_sentences(side.lines)]
    reference = sides[0]
    if reference in doubtful:
        has_only_ids = not any(
            reference.words.values()
        )  # Its lines are single words, or have no spaces.
        if has_only_ids or any(_pair_only_by_order(reference, side) for side in doubtful[1:]):
            evident.append(reference)
    return [side in evident or (side in doubtful and _goes_with(side, evident)) for side in sides]


def _pair_only_by_order(reference: Transcripts, system: Transcripts) -> bool:
    """Tell whether most lines begin alike on both sides, although their first fields would not do as ids."""
    expected = first_fields(reference.lines)
    found = first_fields(system.lines)
    if len(expected) != len(found):
        return False

    alike = sum(
        first.casefold() == second.casefold() for first, second in zip(expected, found, strict=True)
    )
    fail_as_ids = set(expected) != set(found) or bool(_repeated_fields(reference))
    return fail_as_ids and 2 * alike >= len(expected)


def _repeated_fields(side: Transcripts) -> list[str]:
    return [field for field, count in Counter(first_fields(side.lines)).items() if count > 1]


def _goes_with(side: Transcripts, evident: Sequence[Transcripts]) -> bool:
    """Tell whether some line of this side begins as a line of bare sentences does."""
    openings = {
        field.casefold()[:_OPENING_LETTERS]
        for other in evident
        for field in first_fields(other.lines)
    }
    return any(
        field.casefold()[:_OPENING_LETTERS] in openings for field in first_fields(side.lines)
    )


def _check_ids(sides: Sequence[Transcripts]) -> None:
    """Refuse ids that repeat, and say so where the ids could as well be words."""
    for side in sides:
        if repeated := _repeated_fields(side):
            raise HsmmasrError(
                f"{side.source}: the id '{repeated[0]}' occurs twice; each line begins with an id"
            )

    if all(side.lines and not surely_have_ids(side.lines) for side in sides):
        names = some([f"'{name}'" for name in sides[0].words], 3)
        advice = "if it is spoken, number the lines of each file"
        log.warning(
            "%s: the first word of each line is taken for its id (%s); %s",
            sides[0].source,
            names,
            advice,
        )


def _sentences(side: Transcripts, is_bare: bool) -> Sentences:
    return [split_words(line) for line in side.lines] if is_bare else list(side.words.values())


def _joined(sentences: Sentences) -> tuple[str, ...]:
    """The lines stay apart, since a speaker's label is told by its place."""
    return split_words("\n".join(" ".join(line) for words in sentences for line in lines_of(words)))


def _named_by_order(
    sides: Sequence[Transcripts], texts: Sequence[Sentences], *, reference_is_bare: bool
) -> list[Transcripts]:
    """Give every side the reference's ids, or else the numbers of the lines."""
    names = list(sides[0].words)
    if reference_is_bare:
        names = [f"line-{number}" for number in range(1, len(texts[0]) + 1)]

    # A line that is blank on all sides is no utterance.
    spoken = [index for index in range(len(names)) if any(text[index] for text in texts)]
    return [
        Transcripts(
            {names[index]: text[index] for index in spoken}, source=side.source, nist=side.nist
        )
        for side, text in zip(sides, texts, strict=True)
    ]
