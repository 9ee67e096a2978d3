"""The M-step: parameters from statistics."""
