"""Phones, pronunciations and letter-to-sound."""
