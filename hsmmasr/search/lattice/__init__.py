"""Word lattices: making them from a search, scoring them again, and what they say of paths and words."""
