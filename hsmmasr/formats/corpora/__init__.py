"""Collections of recordings and their transcripts."""
