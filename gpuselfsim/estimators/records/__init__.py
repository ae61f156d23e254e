"""Regression with long-memory errors, on a record that may have gaps.

`design` builds the columns, `laws` lists the laws of the errors that are averaged over,
`likelihood` fits the columns under each law, and `posterior` weighs the fits.
"""
