"""Probability distributions in plain NumPy: the duration families and their conjugate priors."""
