"""Inputs that the tests of the kernels share."""

import numpy as np
import pytest

PRECISIONS = pytest.mark.parametrize(("dtype", "eps"), [("float64", 1e-14), ("float32", 5e-6)])


def noise(*shape, dtype="float64"):
    return np.random.default_rng(shape).standard_normal(shape).astype(dtype)


def standardised(x):
    x = x.astype(float)
    return (x - x.mean(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)
