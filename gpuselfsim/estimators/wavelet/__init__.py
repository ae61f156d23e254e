"""The wavelet estimator, and the theory of its diagram."""
