"""Settings that must come before NumPy is imported."""

import os

# Idle BLAS threads spin, and take the cores from the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
