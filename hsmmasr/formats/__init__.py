"""Readers and writers, one module per file format. No other code parses users' files.

The subpackages hold the formats of `audio`, `corpora`, `transcripts`, `results` and `language`
(lexicons, grammars and language models). The modules at this level are what those share: decoding
text, reading tables and times, and writing files without losing the user's data.
"""
