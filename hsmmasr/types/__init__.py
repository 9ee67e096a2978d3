"""The records that the whole package passes around.

An `Utterance` names a recording, or a span of one, with its transcript and its speaker. Reading
it gives `Audio`. Recognizing it gives a `Result` and perhaps a `Lattice`, aligning it gives an
`Alignment`, and searching it for keywords gives `Hit`s. Words, phones and states with times are
all `Segment`s. An utterance that cannot be processed gives a `Failure`.

The records are immutable, and know nothing of files: `formats` reads and writes them.
"""
