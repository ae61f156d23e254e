"""Traces in, series out."""
