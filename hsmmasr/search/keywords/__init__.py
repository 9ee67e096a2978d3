"""Keyword search: what an index keeps of each lattice, and finding words and phrases in that.

`indexing` turns a lattice into the records of `entries`. `finding` looks keywords up in them, and
calls on `sounds` for words that the recognizer could not have written.
"""
