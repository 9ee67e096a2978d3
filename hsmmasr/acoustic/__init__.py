"""The acoustic model: streams, durations, trees, the network, their scores and their statistics."""
