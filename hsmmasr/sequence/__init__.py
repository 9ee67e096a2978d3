"""Multi-space HMMs and HSMMs for sequences of any kind, not only speech."""
