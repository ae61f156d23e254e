"""The estimate of H for measured data: `hurst`, and its steps."""
