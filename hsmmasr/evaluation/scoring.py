"""Scoring a set of hypotheses against its references."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..errors import HsmmasrError
from ..model.lexicon import fold, look_like_phones, pieces, trim
from ..progress import log, some

Texts = Mapping[str, Sequence[str]]
Pairs = dict[str, tuple[list[str], list[str]]]


def paired(references: Texts, hypotheses: Texts, *, exact: bool = False) -> Pairs:
    """Each reference with its hypothesis, ready to compare. A missing hypothesis counts as empty."""
    if not references:
        raise HsmmasrError("the reference holds no transcripts")
    extra = [name for name in hypotheses if name not in references]
    if extra and len(extra) == len(hypotheses):
        raise HsmmasrError(f"no id of the hypotheses is in the reference: {some(extra, 3)} against {some(list(references), 3)}")
    if extra:
        log.warning("%d hypotheses have no reference and are not scored: %s", len(extra), some(extra))
    if missing := [name for name in references if name not in hypotheses]:
        log.warning("%d references have no hypothesis and count as deleted: %s", len(missing), some(missing))
    keep = exact or any(_folding_would_merge_phones(texts) for texts in (references, hypotheses))
    normalize = list if keep else _folded
    return {name: (normalize(words), normalize(hypotheses.get(name, ()))) for name, words in references.items()}


def _folded(words: Sequence[str]) -> list[str]:
    """In one case, without punctuation, and with hyphenated words apart."""
    return [trim(piece) for word in words for piece in pieces(fold(word))]


def _folding_would_merge_phones(texts: Texts) -> bool:
    tokens = [token for words in texts.values() for token in words]
    folded = [tuple(_folded([token])) for token in set(tokens)]
    return look_like_phones(tokens) and (len(set(folded)) < len(folded) or any(len(each) != 1 for each in folded))
