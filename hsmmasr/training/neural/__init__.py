"""Training the time-delay network on the HSMM's alignments. `epochs` has the training loop."""
