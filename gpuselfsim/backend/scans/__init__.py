"""Recurrences along time."""
