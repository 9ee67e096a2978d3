"""Putting a frozen encoder under the HSMM: its outputs on disk, the choice of its layers, and their projection."""
