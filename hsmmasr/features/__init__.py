"""From samples to the feature vectors that the model scores.

`analysis` computes a recording's raw cepstra and pitch, which depend on the settings alone.
`front_end` then normalizes and transforms them, with what a model learned from its training data.
"""
