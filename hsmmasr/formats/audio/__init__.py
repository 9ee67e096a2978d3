"""Sound and pitch, from files and pipes."""
