"""The graphs that the search and the trainer walk.

`compile` explains the decoding graph H∘C∘L∘G, and is the place to start reading. H is in `states`,
C in `context`, L in `lexicon`, and G in `grammar` and `rules`. The graphs of single transcripts,
for training and for forced alignment, are in `transcript` and `alignment`.
"""
