"""Statistics of the windows of a row."""
