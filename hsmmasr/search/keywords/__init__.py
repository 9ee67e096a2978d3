"""Keyword search: what is kept of each lattice, and finding words and phrases in that."""
