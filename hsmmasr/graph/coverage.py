"""Whether a language model and a lexicon belong together."""

from __future__ import annotations

from ..errors import HsmmasrError
from ..formats.language.arpa import END, START, UNKNOWN, NgramModel
from ..lexicon.lexicon import Lexicon
from ..runtime.progress import some


def check_coverage(model: NgramModel, lexicon: Lexicon, source: str) -> None:
    """A large model may lose most of its words, as long as they are the rare ones."""
    shares = {
        model.vocabulary[word]: 10**probability for (word,), probability, _ in model.orders[0]
    }
    shares = {word: share for word, share in shares.items() if word not in (START, END, UNKNOWN)}
    missing = sorted(
        (word for word in shares if lexicon.pronounce(word) is None), key=lambda word: -shares[word]
    )
    if 2 * len(missing) > len(shares) and 2 * sum(map(shares.__getitem__, missing)) > sum(
        shares.values()
    ):
        raise HsmmasrError(
            f"{source}: the lexicon lacks {len(missing)} of its {len(shares)} words, so most of what it expects could "
            f"not be recognized; give their pronunciations with --lexicon: {some(missing)}"
        )
