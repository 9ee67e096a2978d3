"""Matrix products. BLAS does those in float32; ours are for the 16-bit arithmetic that it lacks."""
