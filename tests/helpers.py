import numpy as np
from scipy import stats

from gpuselfsim.backend import get_backend, to_numpy

Z = 4.5
"""Standard errors that a statistical test allows: chance exceeds it 7 times in a million."""


def put(x, device):
    """A copy on the device; on the CPU it is read-only, to catch writes to an input."""
    backend = get_backend(device)
    with backend.active():
        array = backend.xp.asarray(np.array(x))
    if device == "cpu":
        array.flags.writeable = False
    return array


def assert_close(found, expected, atol=0.0, rtol=0.0):
    found, expected = to_numpy(found), to_numpy(expected)
    assert expected.ndim == 0 or found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol)


def untimed(table):
    """A study's table, less what changes from run to run."""
    return [{key: value for key, value in row.items() if key != "seconds"} for row in table]


def assert_mean(values, expected):
    """The mean over the first axis, of independent draws, is `expected` within sampling error."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    gap = np.abs(values.mean(axis=0) - expected)
    assert np.all(gap <= Z * error + 1e-12), f"off by {np.max(gap / error):.1f} standard errors"


def assert_rate(hits, rate):
    assert stats.binomtest(int(np.sum(hits)), np.size(hits), rate).pvalue > 1e-5, np.mean(hits)


def assert_law(values, cdf):
    assert stats.kstest(np.ravel(values), cdf).pvalue > 1e-5
