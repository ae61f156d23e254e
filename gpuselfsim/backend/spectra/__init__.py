"""Fourier transforms, and synthesis and analysis by them."""
