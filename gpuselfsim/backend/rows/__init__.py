"""Rows of series made ready for estimators."""
