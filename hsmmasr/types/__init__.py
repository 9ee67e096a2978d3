"""The records that the whole package passes around: utterances, segments, results, alignments and lattices."""
