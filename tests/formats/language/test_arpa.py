"""Reading ARPA language models as different toolkits write them."""

import gzip

import pytest

from hsmmasr import HsmmasrError
from hsmmasr.formats.language.arpa import read_arpa
from hsmmasr.graph.grammar import ngram_grammar
from tests.support.input_files import write_files
from tests.support.ngrams import LEXICON, PRUNED_ARPA, grammar_cost

GZIPPED = gzip.compress(PRUNED_ARPA.encode())
# A file's opening comment may explain the format by an example, which is not the real header.
QUOTED_HEADER = "\\data\\\nngram 1=nr\n\n\\1-grams:\np wd\n\\end\\\n"


def with_empty_fifth_order(arpa):
    announced = arpa.replace("ngram 4=1", "ngram 4=1\nngram 5=0")
    return announced.replace("\\end", "\\5-grams:\n\\end")


VARIANTS = {
    "gzip": GZIPPED,
    "quoted header": QUOTED_HEADER + PRUNED_ARPA,
    "tabs and blank lines": PRUNED_ARPA.replace("\n\n", "\n  \t\n").replace(" ", "\t"),
    "empty top order": with_empty_fifth_order(PRUNED_ARPA),
    "unknown word": PRUNED_ARPA.replace(" x ", " <UNK> "),
    "upper case": PRUNED_ARPA.upper(),
}


def read_grammar(content, folder, name):
    """Save an ARPA file, and return the grammar that is built from it."""
    path = write_files(folder, {name: content})
    return ngram_grammar(read_arpa(path), LEXICON, name)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_same_costs(variant, tmp_path, caplog):
    clean_grammar = read_grammar(PRUNED_ARPA, tmp_path, "clean")
    variant_grammar = read_grammar(VARIANTS[variant], tmp_path, "other")

    # Each letter is a word.
    for sentence in ("aad", "cdab", ""):
        assert grammar_cost(variant_grammar, sentence) == grammar_cost(clean_grammar, sentence)
    # The lexicon lacks the word "x".
    assert caplog.text.count("clean: left out 1 of 5 words") == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(PRUNED_ARPA[:-60], "cut off", id="cut off"),
        pytest.param(
            PRUNED_ARPA.replace("-0.7 b", "b -0.7"), "line 12: expected", id="swapped fields"
        ),
        pytest.param(PRUNED_ARPA.replace("-0.7 b", "nan b"), "line 12", id="nan"),
        pytest.param(GZIPPED[:-20], "gzip", id="cut-off gzip"),
    ],
)
def test_a_damaged_file_is_refused(content, message, tmp_path):
    path = write_files(tmp_path, {"lm": content})

    with pytest.raises(HsmmasrError, match=message):
        read_arpa(path)
