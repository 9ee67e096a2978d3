"""Frozen pretrained speech encoders, run in NumPy.

`hub` loads an `Encoder`, the module of its family computes its layers, and a `Readout` turns some
of those into features.
"""
