"""The E-step: the generalized forward-backward pass, and the statistics that it gathers.

Start with `forward_backward`, whose docstring explains the algorithm. The other modules are:

    arrays         the arrays that the kernels read, work in and fill
    forward        the forward pass over one utterance
    backward       the backward pass, which turns the forward masses into posteriors
    masses         arithmetic that works on probabilities and on their logarithms alike
    pruning        the beam, and the tests for whether it was wide enough
    bands          the part of the trellis that the next few passes keep to
    corpus_pass    `EStep`, which runs the algorithm on every shard and adds up the statistics
    collectors     the statistics that a pass can gather from a shard's posteriors
    frame_labels   hard alignments, for the models that learn from labelled frames
"""
