"""How much of a language model's vocabulary the lexicon must have."""

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.graph.grammar import check_coverage
from hsmmasr.lm.kneser_ney import estimate_ngrams
from tests.support.ngrams import LEXICON

IN_LEXICON = ["a", "b"]
NOT_IN_LEXICON = ["u", "v", "w", "x", "y", "z"]


def test_a_language_model_may_lose_its_rare_words():
    unigrams = estimate_ngrams([IN_LEXICON] * 20 + [NOT_IN_LEXICON], 1)

    check_coverage(unigrams, LEXICON, "lm")  # This does not raise.


def test_a_language_model_may_not_lose_its_common_words():
    unigrams = estimate_ngrams([IN_LEXICON, NOT_IN_LEXICON], 1)

    with pytest.raises(HsmmasrError, match="lm: the lexicon lacks 6 of its 8 words"):
        check_coverage(unigrams, LEXICON, "lm")
