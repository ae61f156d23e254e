"""`diagnose`: the evidence about a series, and what it means in plain words."""
