"""Phones, pronunciations, and letter-to-sound rules for the words that a lexicon lacks."""
