"""A question about a link: its traffic and its options, checked once."""

import functools
import math
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Seed, get_backend
from gpuselfsim.backend.devices import check_device
from gpuselfsim.backend.random import seed_of
from gpuselfsim.estimators.shared.results import EstimateWarning, normal_quantile
from gpuselfsim.models.base import Model
from gpuselfsim.traffic import counting, fitted
from gpuselfsim.traffic.horizon import Curve
from gpuselfsim.traffic.importance import Overflows, Sampled


class Question:
    """Holds the model, which is fitted if a trace was given, and gathers the warnings."""

    def __init__(
        self, source: Any, rng: Seed, relative_error: float, confidence_level: float, device: str
    ) -> None:
        self.relative_error = _checks.real("relative_error", relative_error, 0.001, 1, closed=True)
        self.confidence = _checks.real("confidence_level", confidence_level, 0, 1)
        self.seed, self.device = seed_of(rng), check_device(device)
        self.fit = None if isinstance(source, Model) else fitted.fit_trace(source, self.seed)
        self.model: Any = self.fit.model if self.fit else source
        self.model._require_one_stationary_series("a queue")
        self.is_gaussian: bool = self.model._is_gaussian()
        self.warnings: list[str] = []

    @functools.cached_property
    def pilot(self) -> Array:
        return counting.pilot(self.model, self.seed)

    @functools.cached_property
    def mean(self) -> float:
        """The mean load: from theory if the model has one, or else from a simulation."""
        known = getattr(self.model, "mean", None)
        return float(self.pilot.mean() if known is None else known)

    @functools.cached_property
    def curve(self) -> Curve:
        return Curve(self.model)

    @functools.cached_property
    def plausible_curves(self) -> list[Curve]:
        return [Curve(model) for model in self.fit.plausible] if self.fit else []

    def stable(self, capacity: float) -> float:
        """Return the capacity, if it is above the mean load."""
        if (capacity := _checks.real("capacity", capacity)) <= self.mean:
            raise ValueError(
                f"the queue is unstable: the capacity, {capacity:.6g}, must be above the mean "
                f"load, {self.mean:.6g}"
            )
        return capacity

    def sample(
        self, level: float, spare: float, relative_error: float, for_loss: bool = False
    ) -> tuple[Sampled, int] | None:
        """Importance sampling, and its horizon; or None if that is out of reach."""
        if (grid := self.curve.grid(level, spare)) is None:
            return None
        backend = get_backend(self.device, 1000 * grid.size)
        found = Overflows(backend, self.model, level, spare, grid).sample(
            self.seed, relative_error, for_loss
        )
        return found, int(grid[-1])

    def count(
        self, links: list[counting.Link], relative_error: float, losses: bool = False
    ) -> list[counting.Counted]:
        settings = self.seed, self.device, relative_error, self.confidence
        return counting.count_overflows(self.model, links, *settings, losses)

    def errors(self, stderr: float) -> Array:
        """A simulation's error: one draw for each plausible model, or else its interval's ends."""
        if self.fit:
            rng = np.random.default_rng([self.seed, 1])
            return stderr * rng.standard_normal(len(self.fit.plausible))
        margin = normal_quantile(self.confidence) * stderr
        return np.array([-margin, margin])

    def interval(self, value: float, others: Any) -> tuple[float, float]:
        """From the answers that go with each of `errors`."""
        tail = (1 - self.confidence) / 2 if self.fit else 0.0
        ordered = np.sort(others)
        skipped = max(math.floor(tail * (ordered.size + 1)) - 1, 0)
        return min(float(ordered[skipped]), value), max(float(ordered[-1 - skipped]), value)

    def note_drift(self, drift: float, horizon: int) -> None:
        if drift > max(0.1, self.relative_error):
            self.warnings.append(
                f"the queue had not settled after {horizon:,} steps (the probability was still "
                f"rising by {drift:.0%}), so the stationary answer may be worse"
            )

    def close(self, capacity: float, buffer: float) -> dict[str, Any]:
        """Check a fitted model at this link, give the warnings, and return the common fields."""
        if self.fit:
            self.warnings += fitted.doubts(self.fit, capacity, buffer, self.seed, self.device)
        for text in self.warnings:
            _checks.warn(text, EstimateWarning)
        return {
            "model": self.model,
            "method": "importance sampling" if self.is_gaussian else "plain simulation",
            "confidence_level": self.confidence,
            "warnings": tuple(self.warnings),
            "fitted": self.fit is not None,
        }
