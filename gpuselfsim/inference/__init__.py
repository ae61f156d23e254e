"""What follows from H: a regression with long-memory errors, its forecasts and its gaps."""
