"""Measuring a recognizer's errors, and tuning the weights that lower them.

Scoring starts in `pairing`, which turns references and hypotheses into tokens. `error_counts`
counts their errors, `details` says where those are, and `comparison` tests their significance.
`boundaries` scores alignments instead.

Tuning starts in `tuned_models`. It searches for weights with `tuning` on the lattices of
`development`, and then fits the confidences with `calibration`. `sweeps` tries a grid of settings.
"""
