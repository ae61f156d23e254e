"""The CUDA backend: CuPy and our own kernels."""
