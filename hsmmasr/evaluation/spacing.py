"""Scoring scripts that are written without spaces, such as Chinese and Thai.

Two texts in such a script may differ only in how they are cut into words.
"""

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

# The group makes `split` keep the characters that it splits at.
_UNSPACED_CHARACTER = re.compile(f"({UNSPACED.pattern})")


def find_unsegmented_side(sides: Sequence[Transcripts]) -> Transcripts | None:
    """Return a side whose text is not cut into words, if there is one.

    Word errors would then mean nothing. The first of the `sides` is the reference.
    """
    texts = []
    for side in filter(_has_unspaced_script, sides):
        sentences = [folded_words(words, PLAIN_ORTHOGRAPHY) for words in side.words.values()]
        if lacks_spaces(itertools.chain.from_iterable(sentences)):
            return side
        texts.append(sentences)

    reference = sides[0]
    if not texts or not _has_unspaced_script(reference):
        return None
    reference_sentences, *system_texts = texts
    if any(_is_segmented(words) for words in reference_sentences):
        return None

    # A short reference only shows that it is unsegmented beside a hypothesis that cuts the same
    # text into words.
    joined_references = {"".join(words) for words in reference_sentences}
    for words in itertools.chain.from_iterable(system_texts):
        if _is_segmented(words) and "".join(words) in joined_references:
            return reference
    return None


def split_unspaced_characters(word: str) -> list[str]:
    """Cut a word into its characters of unspaced scripts. Runs of other letters stay whole."""
    return [piece for piece in _UNSPACED_CHARACTER.split(word) if piece]


def warn_of_spacing(source: str, pairs: Iterable[tuple[list[str], list[str]]]) -> None:
    """Point to `--characters` if some errors are only a matter of where the spaces are."""
    for reference, hypothesis in pairs:
        if not UNSPACED.search("".join(reference)):
            continue
        if _joins_words_of(reference, hypothesis) or _joins_words_of(hypothesis, reference):
            log.warning(
                "%s: cuts words otherwise than the reference, which counts as errors; "
                "try --characters",
                source,
            )
            return


def _has_unspaced_script(side: Transcripts) -> bool:
    return any(UNSPACED.search(" ".join(words)) for words in side.words.values())


def _is_segmented(words: Sequence[str]) -> bool:
    """Return whether a space stands anywhere between two characters of an unspaced script."""
    return any(
        UNSPACED.match(word[-1]) and UNSPACED.match(next_word)
        for word, next_word in itertools.pairwise(words)
    )


def _joins_words_of(text: list[str], other: list[str]) -> bool:
    """Return whether `text` joins two words of `other` into one, or differs only in its spaces."""
    if text == other:
        return False
    if "".join(text) == "".join(other):
        return True

    joined_pairs = {word + next_word for word, next_word in itertools.pairwise(other)} - set(other)
    return not joined_pairs.isdisjoint(text)
