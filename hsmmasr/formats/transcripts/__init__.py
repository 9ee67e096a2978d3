"""The transcript of one recording."""
