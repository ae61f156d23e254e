"""Multifractal analyses of signed series, and what they share with that of measures."""
