"""Tying states across phonetic contexts by decision trees. `clustering.py` explains how."""
