import itertools
import math

import numpy as np
import pytest

from hsmmasr.formats.language.arpa import format_arpa, read_arpa
from hsmmasr.graph.grammar import ngram_grammar, phone_pair_grammar
from hsmmasr.lexicon.lexicon import Lexicon
from hsmmasr.lm.kneser_ney import estimate_ngrams

LEXICON = Lexicon.from_entries({word: {(word,): 1.0} for word in "abcd"}, ())
# "c d a" lacks its history, "a b" has a back-off and no continuation, and "x" has no pronunciation.
PRUNED = """Prose may mention \\data\\ before the header.
\\data\\
ngram 1=7
ngram 2=5
ngram 3=3
ngram 4=1

\\1-grams:
-0.9 </s>
-99 <s> -0.3
-0.5 a -0.2
-0.7 b 0.1
-0.8 c -0.4
-1.0 d
-1.1 x -0.1

\\2-grams:
-0.2 <s> a -0.15
-1.9 a b -0.25
-0.3 b c -0.05
-0.4 c </s>
-0.4 x a

\\3-grams:
-0.1 <s> a a -0.3
-0.6 b c </s>
-0.05 c d a

\\4-grams:
-0.02 <s> a a d
\\end\\
"""


def arpa_cost(text, sentence):
    """The back-off formula, straight from the file."""
    table, order = {}, 0
    for line in text.split("\\1-grams:")[1].splitlines():
        order = int(line[1]) if line.endswith("-grams:") else order or 1
        if line and line[0] != "\\":
            fields = line.split()
            table[tuple(fields[1 : order + 1])] = (
                float(fields[0]),
                sum(map(float, fields[order + 1 :])),
            )

    def log10(ngram):
        return (
            table[ngram][0]
            if ngram in table
            else table.get(ngram[:-1], (0, 0))[1] + log10(ngram[1:])
        )

    tokens = ("<s>", *sentence, "</s>")
    return -math.log(10) * sum(
        log10(tokens[max(0, end - order) : end]) for end in range(2, len(tokens) + 1)
    )


def grammar_cost(grammar, sentence):
    """Walk G, backing off where a word has no arc."""
    graph = grammar.transducer
    arcs = {
        (source, arc["input"]): arc for source, arc in zip(graph.sources, graph.arcs, strict=True)
    }
    state, cost = graph.start, 0.0
    for label in [grammar.words.index(word) + 1 for word in sentence] + [None]:
        while (state, label) not in arcs if label else np.isinf(graph.finals[state]):
            arc = arcs[state, grammar.backoff_label]
            state, cost = arc["target"], cost + arc["cost"]
        if label:
            state, cost = arcs[state, label]["target"], cost + arcs[state, label]["cost"]
    return cost + graph.finals[state]


def random_text(seed, sentences):
    random = np.random.default_rng(seed)
    return [
        list(random.choice(list("abcd"), random.integers(1, 7), p=[0.6, 0.25, 0.1, 0.05]))
        for _ in range(sentences)
    ]


@pytest.mark.parametrize("expanded", [True, False])
@pytest.mark.parametrize("order", [None, 1, 2, 3, 5])
def test_g_scores_sentences_as_the_arpa_file_does(order, expanded, tmp_path, monkeypatch):
    monkeypatch.setattr("hsmmasr.graph.grammar._MAX_EXPANDED_ARCS", 10**6 if expanded else 0)
    text = PRUNED if order is None else format_arpa(estimate_ngrams(random_text(0, 30), order))
    (tmp_path / "lm").write_text(text)
    grammar = ngram_grammar(read_arpa(tmp_path / "lm"), LEXICON, "lm")
    for length in range(5):
        for sentence in itertools.product("abcd", repeat=length):
            assert grammar_cost(grammar, sentence) == pytest.approx(
                arpa_cost(text, sentence), abs=1e-4
            )


def test_the_phone_pair_grammar_allows_only_seen_pairs():
    pairs = np.zeros((6, 6), bool)
    pairs[[0, 2, 2, 3], [2, 3, 4, 2]] = True
    grammar = phone_pair_grammar(pairs, LEXICON.phones)
    assert grammar.words == ("a", "b", "c")
    assert grammar_cost(grammar, "abac") == pytest.approx(math.log(3 * 2 * 1 * 2))
    with pytest.raises(KeyError):
        grammar_cost(grammar, "bc")
