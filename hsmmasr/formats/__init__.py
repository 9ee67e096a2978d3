"""Readers and writers, one module per file format. No other code parses users' files."""
