"""Newton steps on Whittle's objective for FARIMA(p, d, q)."""
