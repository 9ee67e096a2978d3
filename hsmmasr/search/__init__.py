"""Beam search over a graph."""
