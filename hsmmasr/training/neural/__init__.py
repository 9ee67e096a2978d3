"""Training the time-delay network."""
