"""H, C, L and G, their composition, and the graphs of single transcripts."""
