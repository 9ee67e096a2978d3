"""The model of whole phones' durations, and the alignments that it is trained on."""
