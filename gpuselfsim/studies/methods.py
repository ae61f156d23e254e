"""What a study can apply to its series: our estimators, our tests, and users' code."""

import functools
from collections.abc import Callable
from typing import Any

from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.multifractal.leaders import wavelet_leaders
from gpuselfsim.estimators.shared.results import TestResult
from gpuselfsim.estimators.tests.constancy import constancy_test
from gpuselfsim.estimators.tests.qu import qu_test

TESTS: dict[str, Callable[..., Any]] = {
    "qu-test": qu_test,
    "constancy-test": constancy_test,
    "wavelet-leaders": wavelet_leaders,
}
STUDIED: dict[str, Callable[..., Any]] = ESTIMATORS | TESTS


def is_builtin(method: Any) -> bool:
    """Whether it runs no code of a user's."""
    if isinstance(method, functools.partial):
        return is_builtin(method.func) and all(
            map(is_builtin, filter(callable, method.keywords.values()))
        )
    return any(method is known for known in STUDIED.values())


def is_test(result: Any) -> bool:
    """Some estimates have a p-value too, for their fit."""
    if hasattr(result, "hurst"):
        return isinstance(result, TestResult)
    return hasattr(result, "pvalue")
