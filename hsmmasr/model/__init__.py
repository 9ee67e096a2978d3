"""The acoustic model: streams, durations, trees, and the file that holds them."""
