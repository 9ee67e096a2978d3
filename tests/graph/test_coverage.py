import pytest

from hsmmasr import HsmmasrError
from hsmmasr.graph.grammar import check_coverage
from hsmmasr.lm.kneser_ney import estimate_ngrams
from tests.graph.test_grammar import LEXICON


def test_a_language_model_may_lose_its_rare_words_but_not_its_common_ones():
    rare = [["u", "v", "w", "x", "y", "z"]]
    check_coverage(estimate_ngrams([["a", "b"]] * 20 + rare, 1), LEXICON, "lm")
    with pytest.raises(HsmmasrError, match="lm: the lexicon lacks 6 of its 8 words"):
        check_coverage(estimate_ngrams([["a", "b"], *rare], 1), LEXICON, "lm")
