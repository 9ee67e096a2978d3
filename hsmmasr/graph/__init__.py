"""H, C, L and G, their composition, and the networks of single utterances."""
