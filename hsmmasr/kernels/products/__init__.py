"""Matrix products. BLAS computes those in float32, and our kernels the quantized 16-bit ones."""
