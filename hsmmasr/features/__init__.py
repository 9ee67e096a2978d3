"""From samples to the vectors that the model scores."""
