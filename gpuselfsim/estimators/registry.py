"""The one table of our estimators and tests. To register one, add a line to METHODS.

The line is all that `gs`, the command, the studies, the diagnosis and the contract tests need.
"""

import enum
import functools
import importlib
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


class Assumes(enum.Enum):
    """What an estimator takes to be true of a series, which the diagnosis then tests."""

    FGN = enum.auto()
    """The series is fGn: at every scale, or for a regression from its finest scale up."""
    POWER_LAW = enum.auto()
    """The spectrum is a power law at the lowest frequencies, as many as its `bandwidth` says."""
    OWN_MODEL = enum.auto()
    """It has a model of its own, and its result has the `pvalue` of that model's fit."""


@dataclass(frozen=True)
class Method:
    """An estimator or a test.

    Attributes
    ----------
    path
        The function's module within `estimators`, a dot, and the function's name.
    aliases
        Other names by which the command and the studies know it.
    is_test
        Whether a study keeps its p-value, in place of an estimate of H.
    assumes
        What an estimator takes to be true of the series.
    takes_paths
        Whether an estimator measures an H above 1. The others flag such a series.
    by_default
        Whether an estimator is in the table that `gpuselfsim estimate` prints by default.
    """

    path: str
    _: KW_ONLY
    aliases: tuple[str, ...] = ()
    is_test: bool = False
    assumes: Assumes = Assumes.FGN
    takes_paths: bool = False
    by_default: bool = True

    @functools.cached_property
    def name(self) -> str:
        """The name on the command line and in results, such as "local-whittle"."""
        return self.path.rpartition(".")[2].replace("_", "-")

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        """The function, which is imported only now because it may itself need this table."""
        module, _, name = f"{__package__}.{self.path}".rpartition(".")
        function: Callable[..., Any] = getattr(importlib.import_module(module), name)
        return function


METHODS = (
    Method("spectral.whittle.whittle"),
    Method("wavelet.abry_veitch.abry_veitch", assumes=Assumes.OWN_MODEL),
    Method("spectral.low_frequency.local_whittle", assumes=Assumes.POWER_LAW),
    Method("spectral.likelihood.mle", by_default=False),
    Method("spectral.low_frequency.periodogram", aliases=("gph",), assumes=Assumes.POWER_LAW),
    Method("time_domain.variances.variance_time", aliases=("aggregated-variance",)),
    Method("time_domain.fluctuations.rescaled_range"),
    Method("time_domain.fluctuations.dfa", aliases=("peng",)),
    Method("time_domain.variances.idc", by_default=False),
    Method("robust.estimate.hurst", assumes=Assumes.OWN_MODEL),
    Method(
        "spectral.exact_local_whittle.exact_local_whittle",
        assumes=Assumes.POWER_LAW,
        takes_paths=True,
        by_default=False,
    ),
    Method("time_domain.variations.variations", by_default=False),
    Method("time_domain.higuchi.higuchi", by_default=False),
    Method("time_domain.absolute_moments.absolute_moments", by_default=False),
    Method("time_domain.dma.dma", by_default=False),
    Method("hypotheses.short_memory.lo_test", is_test=True),
    Method("hypotheses.short_memory.vs_test", is_test=True),
    Method("hypotheses.short_memory.kpss_test", is_test=True),
    Method("hypotheses.trend.trend_test", is_test=True),
    Method("hypotheses.qu.qu_test", is_test=True),
    Method("hypotheses.constancy.constancy_test", is_test=True),
    Method("multifractal.leaders.wavelet_leaders", is_test=True),
)


@functools.cache
def by_name(tests: bool = True) -> Mapping[str, Method]:
    """Return the methods under their names and their aliases, with or without the tests."""
    chosen = [method for method in METHODS if tests or not method.is_test]
    return {name: method for method in chosen for name in (method.name, *method.aliases)}


@functools.cache
def _by_identity() -> dict[int, Method]:
    """A user's callable need not be hashable."""
    return {id(method.function): method for method in METHODS}


def method_of(function: Any) -> Method | None:
    """Return the entry of one of our functions, or of a `functools.partial` of one."""
    while isinstance(function, functools.partial):
        function = function.func
    return _by_identity().get(id(function))


def is_builtin(function: Any) -> bool:
    """Whether calling this runs our code alone, and none that a user has passed as an option."""
    if isinstance(function, functools.partial):
        options = filter(callable, function.keywords.values())
        return is_builtin(function.func) and all(map(is_builtin, options))
    return method_of(function) is not None
