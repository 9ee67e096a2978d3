"""Small n-gram models, and plain ways to score a sentence with an ARPA file or with a grammar."""

import math

import numpy as np

from hsmmasr.lexicon.lexicon import Lexicon

# Four words, each of which is one phone of the same name.
LEXICON = Lexicon.from_entries({word: {(word,): 1.0} for word in "abcd"}, ())

# A model with the oddities that pruning leaves: "c d a" lacks its history, and "a b" has a back-off
# weight but no continuation. The word "x" has no pronunciation.
PRUNED_ARPA = """Prose may mention \\data\\ before the header.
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


def random_text(seed, sentences):
    """Return so many sentences of one to six words of `LEXICON`, some words being much commoner."""
    random = np.random.default_rng(seed)
    text = []
    for _ in range(sentences):
        length = random.integers(1, 7)
        text.append(list(random.choice(list("abcd"), length, p=[0.6, 0.25, 0.1, 0.05])))
    return text


def arpa_cost(text, sentence):
    """Return −ln P(sentence), by the back-off formula, straight from the text of an ARPA file.

    P(w | h) is listed in the file, or else it is backoff(h) · P(w | h without its first word).
    """
    order, log_probabilities, log_backoffs = _parse_arpa(text)

    def log10_probability(ngram):
        if ngram in log_probabilities:
            return log_probabilities[ngram]
        return log_backoffs.get(ngram[:-1], 0) + log10_probability(ngram[1:])

    tokens = ("<s>", *sentence, "</s>")
    ngrams = [tokens[max(0, end - order) : end] for end in range(2, len(tokens) + 1)]
    return -math.log(10) * sum(log10_probability(ngram) for ngram in ngrams)


def _parse_arpa(text):
    """Return an ARPA file's order, and its log probabilities and back-off weights by n-gram."""
    order = 1
    log_probabilities = {}
    log_backoffs = {}

    for line in text.split("\\1-grams:")[1].splitlines():
        if line.endswith("-grams:"):
            order = int(line[1])
        elif line and not line.startswith("\\"):
            fields = line.split()
            ngram = tuple(fields[1 : order + 1])
            log_probabilities[ngram] = float(fields[0])
            if len(fields) > order + 1:
                log_backoffs[ngram] = float(fields[order + 1])
    return order, log_probabilities, log_backoffs


def grammar_cost(grammar, sentence):
    """Return a sentence's cost in the transducer G, backing off wherever a word has no arc.

    A sentence that G does not accept raises `KeyError`.
    """
    transducer = grammar.transducer
    arcs = {
        (source, arc["input"]): arc
        for source, arc in zip(transducer.sources, transducer.arcs, strict=True)
    }

    def follow(state, label, cost):
        arc = arcs[state, label]
        return arc["target"], cost + arc["cost"]

    state = transducer.start
    cost = 0.0
    for word in sentence:
        label = grammar.words.index(word) + 1
        while (state, label) not in arcs:
            state, cost = follow(state, grammar.backoff_label, cost)
        state, cost = follow(state, label, cost)

    while np.isinf(transducer.finals[state]):
        state, cost = follow(state, grammar.backoff_label, cost)
    return cost + transducer.finals[state]
