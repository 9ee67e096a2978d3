"""Word lattices: making them from a search, rescoring them, and choosing words from them.

lattice.py      The lattice, as arrays.
sections.py     The search that yields a lattice, by way of the next two modules.
backward.py     The backward pass that finds word links among the search's tokens.
assembly.py     From those links to a lattice with words and separate scores.
rescoring.py    Adding the whole language model (`language.py`) and the phones' durations, both
                of which need each node's phonetic context (`contexts.py`).
paths.py        The best path, the N best, pruning, and the links' posteriors.
risk.py         Minimum Bayes risk decoding.
confidence.py   The probability that a word is right.
results.py      What users get: a `Result`, and a `Lattice` in words and seconds.
"""
