"""The M-step, which estimates a model's parameters from the statistics of the E-step."""
