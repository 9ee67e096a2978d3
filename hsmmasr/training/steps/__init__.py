"""What stages are made of. A step takes a `System` and gives the next, most after one pass over the corpus."""
