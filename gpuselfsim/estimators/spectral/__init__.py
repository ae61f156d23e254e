"""Estimators that fit a spectrum, and the exact likelihood."""
