"""A strict stand-in for CuPy, on which the real CUDA backend runs without a GPU."""
