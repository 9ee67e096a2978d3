"""Finding the best paths through a graph, given the acoustic scores of an utterance.

Scores have the shape (frames, senones + 1). The last column is that of the *filler*: a state that
scores a fixed penalty below each frame's best senone, and so fits any sound moderately well.
Alignment graphs use it for unknown speech, and confidences compare a path's scores with it.

A good order to read this package in:

    beam.py             How the beam search works, and its kernel.
    structures.py       The records and arrays that the kernel works on.
    search.py           One utterance's search, which drives the kernel and enlarges its arrays.
    tokens.py           Garbage collection of tokens, and the traceback.
    decoder.py          A model, a graph and settings together: scores in, paths or lattices out.
    path.py, result.py  From a path to states, phones and words, with times and confidences.
    lattice/            Making lattices, rescoring them, and choosing words from them.

`forced.py` runs the same search over the graph of one transcript, with help from `background.py`
and `boundaries.py`. `nbest_rescoring.py` is the two-pass baseline of Oura et al., and `keywords/`
searches lattices for keywords.
"""
