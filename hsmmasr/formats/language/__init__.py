"""Lexicons, language models, grammars and phone sets."""
