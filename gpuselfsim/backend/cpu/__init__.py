"""The CPU backend: NumPy, SciPy and Numba kernels on a thread pool."""
