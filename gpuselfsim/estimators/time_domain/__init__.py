"""Estimators from how a statistic grows with the length of a window.

None offers a standard error: their points are strongly dependent, and their bias is often as
large as their spread.
"""
