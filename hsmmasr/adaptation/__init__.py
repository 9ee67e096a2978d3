"""Estimates of what sets a speaker apart: an fMLLR transform, MAP means and the speaking rate.

Training and recognition both use these. The package only estimates; `inference` decides when.
"""
