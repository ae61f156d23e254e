"""The spectra that `hurst` fits, and the prior belief in each."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, cached
from gpuselfsim.backend.scoring.plain import WAVES, Term
from gpuselfsim.estimators.robust import laws
from gpuselfsim.estimators.robust.bands import band_edges
from gpuselfsim.estimators.robust.laws import Limit, Spec

_FEWEST = 190
"""Ordinates in the narrowest range of frequencies, unless that is the lowest quarter."""

# Minus the log of each prior weight. They are rounded from a fit to simulated series of some thirty
# kinds, and then moved in favour of coverage. A term costs more than Akaike's 1 a parameter, since
# a flexible spectrum that fits by chance is often far off in H.
_ARMA = {"arma": 7.5, "slow arma": 7.5, "ar2": 7.5, "waves": 12.0}
_COSTS = {
    "fgn": {"": 0.0, "noise": 1.2, "rough noise": 1.5, "ar": 5.5, "slow ar": 6.0, "ma": 5.5}
    | {"ar noise": 7.0, **{term: cost + 0.5 for term, cost in _ARMA.items()}},
    "farima": {"": 1.5, "noise": 2.5, "ar": 4.0, "slow ar": 4.0, "ma": 4.3, **_ARMA},
    "fbm": {"": -1.5, "noise": -0.5, "ar": 7.0},
}
_SHIFTS_COST, _SLOW_SHIFTS_COST = 2.3, 4.3
_NARROW = (
    ("fgn", ""),
    ("fgn", "noise"),
    ("fgn", "slow ar"),
    ("fgn", "ar noise"),
    ("farima", ""),
    ("fbm", ""),
)
_LAWS = {"fgn": "fGn", "farima": "FARIMA", "fbm": "fBm"}
_TERMS = {"noise": "white noise", "ar": "AR(1)", "ma": "MA(1)", "arma": "ARMA(1, 1)"}
_TERMS |= {"ar2": "AR(2)", "ar noise": "AR(1) and white noise", "waves": "smooth short memory"}


class Candidate(NamedTuple):
    """A power law, a term beside it, and the number of the range of frequencies that it fits."""

    law: str
    term: str = ""
    shifts: bool = False
    span: int = 0

    @property
    def noise(self) -> bool:
        return "noise" in self.term

    @property
    def short_memory(self) -> bool:
        return self.term not in ("", "noise", "rough noise")

    @property
    def cost(self) -> float:
        # A slow pole and shifts can together pass for any power law.
        slow = self.term in ("slow ar", "slow arma", "ar2", "ar noise")
        shifts = _SLOW_SHIFTS_COST if slow else _SHIFTS_COST
        return _COSTS[self.law][self.term] + self.shifts * shifts

    def __str__(self) -> str:
        term = _TERMS.get(self.term.removeprefix("slow ").removeprefix("rough "))
        extras = " and ".join(filter(None, (term, "shifts" * self.shifts)))
        return f"{_LAWS[self.law]} with {extras}" if extras else _LAWS[self.law]

    def spec(self, n: int, bands: int) -> Spec:
        term, slowest, is_path = self.term, max(min(1 - 45 / n, 0.99), 0.7), self.law == "fbm"
        start, low, high = 1.3 if is_path else 0.7, float(laws.KNOTS[self.law][0]), laws.HIGH
        limits: dict[int, Limit] = {}
        # White noise with a shift has the spectrum of a faint random walk in noise. So a path must
        # stand out of its noise at the middle frequencies, and shifts must not.
        if self.shifts:
            high, limits[Term.SHIFTS] = 1.3, Limit(0.0, 1.0, 0.0, 0.5)
        if self.noise:
            limits[Term.NOISE] = Limit(0.0, 0.5, 0.0, 0.7 if is_path else 0.85)
        if self.noise and not is_path:
            # Below 1/2 it is much like MA(1), so that side has a prior of its own.
            start, low, high = (0.3, 0.1, 0.5) if term == "rough noise" else (0.7, 0.5, 0.99)
        if term.startswith(
            "slow"
        ):  # A pole near 1 looks like long memory, so it has its own start.
            fastest = 0.0 if self.span else 0.6
            limits[Term.AR1] = Limit((0.6 + slowest) / 2, 0.5, fastest, slowest)
        elif term.startswith("ar"):
            limits[Term.AR1] = Limit(
                0.6 if self.span else 0.0, 0.7, -0.995, 0.6 if term in ("ar", "arma") else slowest
            )
        if term == "ar2":
            limits[Term.AR2] = Limit(0.0, 0.7, -0.998, 0.9)
        if term.endswith("ma"):
            limits[Term.MA] = Limit(0.0, 0.7, -0.85, 0.98)
        if term == "waves":
            limits |= {Term.COSINES + k: Limit(0.0, 2 / (k + 1), -20, 20) for k in range(WAVES)}
        limits[Term.HURST] = Limit(start, 3.0, low, high)
        return Spec(self.law, limits, bands, laws.MIDDLE if is_path else laws.VARIANCE)


@cached
def spans(n: int) -> tuple[int, ...]:
    """The bands in each range: all, then the lowest quarter, the lowest eighth, and so on."""
    edges = band_edges(n)
    counts = [edges[-1] >> k for k in range(2, 63) if edges[-1] >> k >= (_FEWEST if k > 2 else 50)]
    return (edges.size - 1, *(int(np.abs(edges - count).argmin()) for count in counts))


@cached
def candidates(n: int) -> tuple[Candidate, ...]:
    def each() -> Iterator[Candidate]:
        for span, shifts, law in itertools.product(range(len(spans(n))), (False, True), _COSTS):
            for term in _COSTS[law]:
                if not (law == "fbm" and shifts) and (not span or (law, term) in _NARROW):
                    yield Candidate(law, term, shifts, span)

    return tuple(each())


def family_tables(n: int) -> tuple[Array, ...]:
    return laws.family_tables(n, [c.spec(n, spans(n)[c.span]) for c in candidates(n)])
