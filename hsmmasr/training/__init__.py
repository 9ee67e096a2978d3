"""Estimation of the acoustic model."""
