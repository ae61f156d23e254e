"""The spectra that `hurst` fits, and the prior on the parameters of each.

A candidate is a power law with some named parts beside it, and fits all frequencies or only the
lowest. A part can have many members, such as the periods of a season. Each row then gets the one
member whose template is most like its own spectrum. The manual's page on the method lists them.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, cached
from gpuselfsim.backend.scoring.plain import Term
from gpuselfsim.estimators.robust import laws
from gpuselfsim.estimators.robust.bands import band_centres, band_edges, bands_for, low_bands
from gpuselfsim.estimators.robust.deterministic import FEWEST_TURNS
from gpuselfsim.estimators.robust.laws import Limit, PowerLaw, Spec

_FEWEST = 32
"""Ordinates in the narrowest range of frequencies."""
_LONGEST_PERIOD = 60
"""Of a season or a moving mean. The bands are too wide to show the ripple of a longer one."""
_INSIDE = 1 - 1e-9
"""A bound that keeps a pole within the unit circle."""
SEARCHED = ("season", "smoothing", "peak", "resonance")

Limits = dict[int, Limit]


class Candidate(NamedTuple):
    """A power law, the parts beside it, and how many of the lowest bands it fits; 0 for all.

    A part's name may end in a colon and a number, which says where its prior is centred.
    """

    law: str
    parts: tuple[str, ...] = ()
    bands: int = 0

    @property
    def traits(self) -> set[str]:
        return {self.law, *(part.partition(":")[0] for part in self.parts)}

    def time_constant(self, n: int) -> float:
        """That of its slow short memory, in samples; 0 if it has none."""
        top = band_centres(n)[self.bands - 1] if self.bands else 1.0
        return sum(float(part[5:]) / top for part in self.parts if part.startswith("slow"))

    def __str__(self) -> str:
        extras = " and ".join(_WORDS[part.partition(":")[0]] for part in self.parts)
        return f"{_WORDS[self.law]} with {extras}" if extras else _WORDS[self.law]


_WORDS = {"fgn": "fGn", "farima": "FARIMA", "fbm": "fBm", "sum": "a FARIMA path"}
_WORDS |= {"ar": "AR(1)", "slow": "slow short memory", "ma": "MA(1)", "ar2": "AR(2)"}
_WORDS |= {"waves": "smooth short memory", "season": "seasonal short memory"}
_WORDS |= {"smoothing": "a moving mean", "peak": "a broad peak", "resonance": "a resonance"}
_WORDS |= {"noise": "white noise", "floor": "white noise", "shifts": "shifts"}
SHORT_MEMORY = frozenset(("ar", "slow", "ma", "ar2", "waves", *SEARCHED))
LAWS, PATHS = ("fgn", "farima", "fbm", "sum"), ("fbm", "sum")

# The centres of "slow" are time constants, and those of "noise" and "floor" logarithms of ratios.
_WHOLE_RANGE = {
    "fgn": """- shifts ar ma noise:-1 noise:0.5 noise:2 noise:3.5 noise:0+shifts noise:2+shifts
        slow:10 season smoothing peak peak+noise:0 ar+noise:0""",
    "farima": """- shifts ar ar+shifts ma ma+shifts ar+ma ar+ma+shifts ar2 waves waves+shifts
        noise:0 slow:4 slow:4+shifts slow:12 slow:36 slow:108 slow:4+ma slow:12+ma slow:12+ma+shifts
        slow:36+ma+shifts
        slow:4+floor:0 slow:12+floor:2 slow:36+floor:4 slow:108+floor:6
        season season+ar season+shifts smoothing smoothing+ar smoothing+season
        peak+ar peak+slow:12+floor:2
        resonance resonance+floor:2""",
    "fbm": "- ar noise:0 noise:2 noise:4 noise:6",
    "sum": "- ar ma ar+ma waves season",
}
_LOW_RANGE = {
    "farima": "- shifts noise:0 slow:3 slow:9 slow:9+floor:0 peak",
    "sum": "- noise:0",
}
"""Here a time constant is in units of one over the highest frequency that is fitted."""


@cached
def candidates(n: int) -> tuple[Candidate, ...]:
    """Those for all frequencies, and then those for the lowest third, ninth, and so on."""

    def each(table: dict[str, str], bands: int) -> Iterator[Candidate]:
        for law, text in table.items():
            for parts in (tuple(word.split("+")) if word != "-" else () for word in text.split()):
                candidate = Candidate(law, parts, bands)
                # Short memory must fade within a tenth of the series, or it is not short. With
                # noise too it can pass for any power law, unless there are many ordinates.
                is_wide = not bands or band_edges(n)[bands] >= _FEWEST * 3 ** len(parts)
                if candidate.time_constant(n) <= n / 10 and (is_wide or len(parts) < 2):
                    yield candidate

    counts = itertools.takewhile(_FEWEST.__le__, (n // 2 // 3**k for k in itertools.count(1)))
    narrow = (each(_LOW_RANGE, bands_for(n, count)) for count in counts)
    return tuple(itertools.chain(each(_WHOLE_RANGE, 0), *narrow))


def _band_means(spectrum: Callable[[Array], Array], n: int, nodes: int) -> ArrayOrAny:
    """The mean of a function of frequency over each band, from evenly spaced nodes."""
    offsets = ((np.arange(nodes) + 0.5) / nodes - 0.5)[:, None] * np.diff(band_edges(n))
    return spectrum(band_centres(n) + offsets * (2 * np.pi / n)).mean(axis=-2)


def periods(n: int) -> Array:
    """The members of "season" and of "smoothing"."""
    return np.arange(2, min(_LONGEST_PERIOD, n // 8) + 1)


@cached
def peaks(n: int) -> tuple[Array, Array]:
    """The frequency and the half-width of each member of "peak" and of "resonance".

    They are from half a band to 16 bands wide, and lie about a half-width apart.
    """
    centres, widths = band_centres(n), np.diff(band_edges(n)) * (2 * np.pi / n)
    members = [
        (centres[band], widths[band] * bands / 2)
        for bands in (1, 2, 4, 8, 16)
        for band in range(FEWEST_TURNS + 1, centres.size - 1, max(bands // 2, 1))
        if widths[band] * bands / 2 < centres[band]
    ]
    centre, width = np.transpose(members)
    return centre, width


def _seasons(n: int) -> list[Array]:
    """Log spectra of two seasonal AR(1) filters and an MA(1), whose sums match the others."""
    lag = periods(n)[:, None, None]

    def filtered(a: float, power: int) -> ArrayOrAny:
        return np.log(_band_means(lambda w: (1 + a * a - 2 * a * np.cos(lag * w)) ** power, n, 8))

    return [filtered(0.4, -1), filtered(0.8, -1), filtered(-0.7, 1)]


def _moving_means(n: int) -> ArrayOrAny:
    width = periods(n)[:, None, None]
    return np.log(_band_means(lambda w: (np.sin(width * w / 2) / width / np.sin(w / 2)) ** 2, n, 8))


def _resonances(n: int) -> ArrayOrAny:
    """The spectrum of AR(2) for each of the `peaks`, over its value there."""
    centre, width = (part[:, None, None] for part in peaks(n))

    def poles(w: Array) -> ArrayOrAny:
        gap = np.sinh(width / 2) ** 2
        return (gap + np.sin((w - centre) / 2) ** 2) * (gap + np.sin((w + centre) / 2) ** 2)

    return _band_means(lambda w: poles(centre) / poles(w), n, 3)


def _joined(first: Limits, second: Limits) -> Limits:
    """The curves of the second part are numbered on from those of the first."""
    taken = sum(term >= Term.CURVES for term in first)
    return first | {term + taken * (term >= Term.CURVES): limit for term, limit in second.items()}


class _Curves:
    """The limits of each part at one length, whose curves the candidates share."""

    def __init__(self, n: int) -> None:
        self._n, self._w, self._ones = n, band_centres(n), np.ones(band_centres(n).size)
        self._drift, self._waves = 1 / (4 * n * np.sin(self._w / 2) ** 2), list(laws.cosines(n, 5))
        self._seasons, self._means, bumps = _seasons(n), _moving_means(n), _resonances(n)
        centre, width = (part[:, None] for part in peaks(n))
        away = (self._w - centre) / width
        # The height is relative to a power law halfway between white noise and 1 / f.
        self._peak = bumps / np.sqrt(centre), away / (1 + away**2) ** 1.5, 1 / (1 + away**2) ** 2
        templates = self._seasons[0], self._means, np.log1p(4 * bumps), np.log(bumps)
        self.templates = dict(zip(SEARCHED, templates, strict=True))

    @functools.cache  # noqa: B019  The instance lasts only while the tables are built.
    def _narrow_law(self, bands: int) -> tuple[PowerLaw, Array]:
        """FARIMA over its value at the top of a range, and the bend that short memory gives it."""
        logs = np.log(np.sin(self._w / 2) / math.sin(self._w[bands - 1] / 2))
        cubic = np.array([(1 - 2 * laws.LOW) * logs, -2 * logs, 0 * logs, 0 * logs])
        return PowerLaw(laws.KNOTS["farima"], np.array([cubic, cubic])), np.exp(
            2 * np.minimum(logs, 0)
        )

    def _resonance(self) -> Limits:
        centre, width = peaks(self._n)
        first, second = np.cos(centre) / np.cosh(width), -np.exp(-2 * width)
        return {
            Term.AR1: Limit(first, 2 * width * np.sin(centre), -_INSIDE, _INSIDE),
            Term.AR2: Limit(second, (1 + second) / 2, -_INSIDE, _INSIDE),
        }

    def _part(self, name: str, centre: float, top: float) -> Limits:
        """`top` is the highest frequency of a narrow range, and otherwise 1."""
        pole, curve = math.exp(-top / max(centre, 1.0)), Term.CURVES
        slowest = min((3 + pole) / 4, math.exp(-10 / self._n))
        parts: dict[str, Callable[[], Limits]] = {
            "ar": lambda: {Term.AR1: Limit(0.0, 0.5, -0.995, 0.9)},
            "slow": lambda: {Term.AR1: Limit(pole, (1 - pole) / 2, 0.0, slowest)},
            "ma": lambda: {Term.MA: Limit(0.0, 0.5, -0.9, 0.98)},
            "ar2": lambda: {t: Limit(0.0, 0.5, -0.98, 0.9) for t in (Term.AR1, Term.AR2)},
            "waves": lambda: {
                curve + k: Limit(0.0, 2 / (k + 1), curve=wave) for k, wave in enumerate(self._waves)
            },
            "season": lambda: {
                curve + k: Limit(0.0, 0.5, curve=shape) for k, shape in enumerate(self._seasons)
            },
            "smoothing": lambda: {curve: Limit(1.0, 0.25, 0.0, curve=self._means)},
            "peak": lambda: {
                Term.PEAK: Limit(2.0, 2.0, curve=self._peak[0]),
                **{curve + k: Limit(0.0, 0.5, curve=self._peak[k + 1]) for k in range(2)},
            },
            "resonance": self._resonance,
            "noise": lambda: {Term.NOISE: Limit(centre, 1.0, curve=self._ones)},
            "floor": lambda: {Term.NOISE: Limit(centre - 2 * math.log(top), 2.0, curve=self._ones)},
            "shifts": lambda: {Term.SHIFTS: Limit(0.0, 2.0, curve=self._drift)},
        }
        return parts[name]()

    def spec(self, candidate: Candidate) -> Spec:
        law, parts, bands = candidate
        top, traits = self._w[bands - 1] if bands else 1.0, candidate.traits
        limits: Limits = {}
        for name, _, centre in (part.partition(":") for part in parts):
            limits = _joined(limits, self._part(name, float(centre or 0), top))
        if bands:
            shape, bend = self._narrow_law(bands)
            limits = _joined(limits, {Term.CURVES: Limit(0.0, 0.5, curve=bend)})
        else:
            shape = laws.law_of("farima" if law == "sum" else law, self._n)
        # White noise changes H only where there is long memory for it to hide.
        prior = (1.4, 0.25) if law in PATHS else (0.8, 0.15) if "noise" in traits else (0.65, 0.25)
        limits[Term.HURST] = Limit(*prior, shape.knots[0], laws.HIGH)
        members = max((len(self.templates[name]) for name in traits & {*SEARCHED}), default=1)
        return Spec(shape, limits, bands or self._w.size, True, members)


def _templates(shapes: list[Array], n: int) -> Array:
    """The matrix that takes a row's log spectrum to its likeness with each member of each search.

    The likeness is the t statistic of the template, beside a power law and smooth short memory.
    """
    weights, w = np.sqrt(np.diff(band_edges(n))), band_centres(n)
    smooth = np.array([np.ones(w.size), np.log(np.sin(w / 2)), np.cos(w)])
    smooth = np.linalg.qr((smooth * weights).T)[0]
    table = np.zeros((len(shapes), max(map(len, shapes)), w.size))
    for rows, shape in zip(table, shapes, strict=True):
        rest = shape * weights - (shape * weights) @ smooth @ smooth.T
        rest *= weights / np.linalg.norm(rest, axis=1, keepdims=True)
        rows[:] = rest[np.minimum(np.arange(len(rows)), len(rest) - 1)]
    return table.reshape(-1, w.size).T


class Tables(NamedTuple):
    """What is fitted at one length, on the host.

    `family` has the fields of `Family`. Each candidate has its members there from `firsts` on, and
    `searches` numbers its part in SEARCHED, or is -1. The family's last entry is no candidate: it
    is the plain power law at the lowest sqrt(n) frequencies. `constants` has the logarithm of the
    product of the standard deviations of each candidate's prior, for each entry.
    """

    family: tuple[Array, ...]
    templates: Array
    firsts: Array
    searches: Array
    constants: Array


@cached
def tables(n: int) -> Tables:
    curves, known = _Curves(n), candidates(n)
    plain = {int(Term.HURST): Limit(0.5, math.inf, -1.0, 3.0)}
    lowest = Spec(laws.law_of("farima", n), plain, low_bands(n))
    specs = [*map(curves.spec, known), lowest]
    family = laws.family_tables(specs, laws.cosines(n))
    firsts = np.cumsum([0, *(spec.members for spec in specs[:-1])])
    searches = [max((SEARCHED.index(t) for t in c.traits & {*SEARCHED}), default=-1) for c in known]
    constants = -np.log(np.where(family[1][:, 1] > 0, family[1][:, 1], 1.0)).sum(axis=1) / 2
    templates = _templates(list(curves.templates.values()), n)
    return Tables(family, templates, firsts, np.array([*searches, -1]), constants)
