"""Multi-space HMMs and HSMMs for sequences of any kind, on the recognizer's kernels."""
