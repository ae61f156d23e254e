"""The last steps of an estimate."""

import numpy as np
import pytest

from gpuselfsim.backend.fits.plain import Fits, Line, Problem
from tests.backend.kernels.inputs import noise
from tests.helpers import assert_close

SUMMARY = np.array([[1, 2, 1], [1, 2, 1], [-1, 2, 1], [1, 2, 0.01], [1, 0, np.nan], [1, np.nan, 1]])


@pytest.mark.parametrize("plain", [False, True])
def test_minimum(backend, plain):
    grid, minima = np.arange(40.0), np.array([-3, 0.2, 38.9, 17.31, 3.5, 45])
    arrays = map(backend.upload, (SUMMARY, np.cosh((grid - minima[:, None]) / 8), [grid, grid**2]))
    found = (Fits(backend) if plain else backend.fits).minimum(*arrays, 0.1)
    inside = np.array([0, 0.2, 38.9, 17.31, np.nan, np.nan])
    assert_close(found[:2], [inside, inside**2], 1e-7, 1e-7)
    problems = [Problem.AT_EDGE, 0, 0, Problem.WANDERS, Problem.CONSTANT, Problem.NOT_FINITE]
    assert_close(found.problem, problems)
    assert_close(found.ok, np.equal(problems, 0))


@pytest.mark.parametrize("per_mean", [False, True])
@pytest.mark.parametrize("count", [3, 150])
def test_line(either_order, per_mean, count):
    backend, statistic, design = either_order, noise(12, count) ** 2, noise(4, count) / count
    design[1], statistic[0, 0], statistic[1, 1] = np.arange(count) > 0, 0, 0
    knots = [[-0.2, -0.1, 0.05, 0.3], [0.5, 0.4, 1.5, 0.6], [0.01, 0.02, 0.03, 0.01]]
    rule = Line(backend.upload(design), backend.upload(knots), 0.5, 2.0, 3.0, per_mean)
    arguments = backend.upload(np.tile(SUMMARY, (2, 1))), backend.upload(statistic), rule, 0.1
    found, expected = backend.fits.line(*arguments), Fits(backend).line(*arguments)
    for ours, plain in zip((*found[0], *found[1:]), (*expected[0], *expected[1:]), strict=True):
        assert_close(ours, plain, 1e-12)
    assert int(found[0].problem[1]) == Problem.NO_ESTIMATE


def test_judge_and_collect(backend):
    hurst, problem = [0.7, np.inf, 0.6, 0.5, 0.5, 0.5], np.array([0, 9, 9, 0, 9, 0], "int8")
    arguments = *map(backend.upload, (SUMMARY, hurst, np.ones(6), problem)), 0.1
    found, expected = backend.fits.judge(*arguments), Fits(backend).judge(*arguments)
    assert_close(found.problem, [0, Problem.NO_ESTIMATE, 9, Problem.WANDERS, 1, 2])
    assert_close(backend.fits.collect(found), Fits(backend).collect(expected))


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 5, 2), (19, 40, 35)])
def test_matmul(backend, shape):
    a, b = noise(*shape[:2]), noise(*shape[1:])
    product = backend.fits.matmul(backend.upload(a), backend.upload(b))
    assert_close(product, a @ b, 1e-13)
    assert_close(
        backend.fits.matmul(backend.upload(a), backend.upload(b), product), 2 * a @ b, 1e-13
    )
