"""The steps that stages are made of.

A step takes an `AcousticSystem` and returns the next, most often after one pass over the corpus.
The network's step does the same with the network's state. A checkpoint is saved after each step.
"""
