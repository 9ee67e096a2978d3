"""What Numba kernels are made of: compilation, short vectors, memory and matrix products."""
