"""The E-step: the generalized forward-backward pass, and what it gathers."""
