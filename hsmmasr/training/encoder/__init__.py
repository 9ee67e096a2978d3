"""A frozen encoder under the HSMM: its outputs on disk, the choice of layers, their projection."""
