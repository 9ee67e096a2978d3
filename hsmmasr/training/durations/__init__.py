"""Durations as recognition sees them: under its own scores, and for whole phones."""
