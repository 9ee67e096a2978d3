"""Frozen pretrained speech encoders, run in NumPy."""
