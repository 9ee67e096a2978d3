"""Scoring scripts that are written without spaces, where two texts may differ only in how they are cut into words."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence

from ..formats.results.references import Transcripts
from ..runtime.progress import log
from ..text.orthography import PLAIN_ORTHOGRAPHY
from ..text.unspaced import lacks_spaces
from ..text.words import folded_words
from ..types.words import UNSPACED

_UNSPACED_CHARACTER = re.compile(f"({UNSPACED.pattern})")


def unsegmented_side(sides: Sequence[Transcripts]) -> Transcripts | None:
    """Return a side whose text is not cut into words, if there is one. Word errors would mean nothing then."""
    in_script = [
        side
        for side in sides
        if any(UNSPACED.search(" ".join(words)) for words in side.words.values())
    ]
    texts = [
        [folded_words(words, PLAIN_ORTHOGRAPHY) for words in side.words.values()]
        for side in in_script
    ]
    for side, text in zip(in_script, texts, strict=True):
        if lacks_spaces(word for words in text for word in words):
            return side

    # A short reference shows it only beside a hypothesis that cuts the same text into words.
    if in_script and in_script[0] is sides[0] and not any(map(_is_cut, texts[0])):
        whole = {"".join(words) for words in texts[0]}
        if any(_is_cut(words) and "".join(words) in whole for text in texts[1:] for words in text):
            return sides[0]
    return None


def _is_cut(words: Sequence[str]) -> bool:
    return any(
        UNSPACED.match(first[-1]) and UNSPACED.match(second)
        for first, second in itertools.pairwise(words)
    )


def unspaced_characters(word: str) -> list[str]:
    """Cut a word into its characters of unspaced scripts. Runs of other letters stay whole."""
    return list(filter(None, _UNSPACED_CHARACTER.split(word)))


def warn_of_spacing(source: str, pairs: Iterable[tuple[list[str], list[str]]]) -> None:
    """Point to `--characters` if some errors are only a matter of where the spaces are."""
    for reference, hypothesis in pairs:
        if not UNSPACED.search("".join(reference)):
            continue
        if _joins_words_of(reference, hypothesis) or _joins_words_of(hypothesis, reference):
            log.warning(
                "%s: cuts words otherwise than the reference, which counts as errors; try --characters",
                source,
            )
            return


def _joins_words_of(text: list[str], other: list[str]) -> bool:
    if text == other:
        return False
    joined_pairs = {first + second for first, second in itertools.pairwise(other)} - set(other)
    return "".join(text) == "".join(other) or not joined_pairs.isdisjoint(text)
