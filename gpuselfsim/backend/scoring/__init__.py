"""Fitting a family of spectra to the bands of a periodogram."""
