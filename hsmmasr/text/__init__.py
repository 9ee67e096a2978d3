"""From text as people write it to the words that were spoken.

`tokenizer` is the entry point. `words` and `orthography` deal with case and punctuation, and
`spoken_forms` reads numerals and symbols aloud.
"""
