"""Wavelet transforms, and cascades."""
