"""Counts and loads driven by heavy-tailed renewals (Jeong et al. 2007; Paxson 1997)."""

from dataclasses import KW_ONLY, dataclass

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Draws, Seed, get_backend
from gpuselfsim.backend.random import MAX_POISSON_RATE, MAX_REPLICATIONS, key_of
from gpuselfsim.backend.scans.plain import Mark
from gpuselfsim.models.sequential import Process
from gpuselfsim.models.sojourns import (
    EVENT_PURPOSE,
    LONGEST,
    START_PURPOSE,
    TICKS,
    RenewalModel,
    Sojourn,
    Sources,
    on_off_sources,
    to_ticks,
)

_POISSON_PURPOSE = 3


def _modulated_poisson(draws: Draws, sources: Sources, floor: float, step: float) -> Process:
    """One Poisson number a bin, whose mean is floor + step * the mean number of sources on."""
    position = 0

    def advance(count: int) -> Array:
        nonlocal position
        start, position = position, position + count
        return draws.poisson(floor + step * sources.levels(count), _POISSON_PURPOSE, start)

    return advance


def _check_peak(name: str, peak: float) -> None:
    if not peak <= MAX_POISSON_RATE:
        raise ValueError(
            f"{name} would have up to {peak:.3g} arrivals a bin, and the limit is "
            f"{MAX_POISSON_RATE:g}: lower the rate or the width"
        )


@dataclass(frozen=True)
class _FractalRenewal(RenewalModel):
    _: KW_ONLY
    sources: int = 10
    cutoff: float = 1.0
    width: float = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_sources(self.sources)
        self._check("cutoff", 0)
        self._check("width", 0)
        self._check_events("lower width or sources, or raise cutoff")
        self._sojourn.check(self, "cutoff")

    @property
    def _sojourn(self) -> Sojourn:
        return Sojourn(self._index, self.cutoff / self.width, decay=self._index)

    def _events(self) -> float:
        return self.sources / self._sojourn.mean

    def _counts(self) -> bool:
        return True


@dataclass(frozen=True)
class FBNDP(_FractalRenewal):
    """The fractal-binomial-noise-driven Poisson process: counts of arrivals from ON/OFF sources.

    Each source is on and off in turn, for periods whose tail falls as ``t**(2H - 3)``. The count of
    a bin is Poisson, with the mean

        rate * (the time that the sources were on in that bin)

    H holds for windows of about 100 cutoffs and longer. The defaults are those of Jeong and others.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    sources : int, optional
        The number of sources, M in the papers.
    cutoff : float, optional
        The time A at which the law of a period turns from exponential to a power law.
    width : float, optional
        The length of a bin, in the same unit of time.
    rate : float, optional
        The arrivals R in a unit of time from a source that is on.

    See Also
    --------
    OnOff : The load of such sources, without the Poisson noise.

    References
    ----------
    S. Lowen and M. Teich, "Estimation and simulation of fractal stochastic point processes",
    Fractals 3(1), 183-210, 1995.

    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

    Examples
    --------
    >>> gs.FBNDP(0.8).mean
    20000.0
    """

    _: KW_ONLY
    cutoff: float = 9.92
    rate: float = 200.0

    name = "fbndp"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("rate", 0)
        _check_peak(self.name, 2 * self.mean)

    @property
    def mean(self) -> float:
        """The theoretical mean count of a bin."""
        return self.sources * self.rate * self.width / 2

    def _start(self, draws: Draws) -> Process:
        sources = on_off_sources(draws, self.sources, self._sojourn, self._sojourn)
        return _modulated_poisson(draws, sources, 0.0, self.rate * self.width)


@dataclass(frozen=True)
class SFRP(_FractalRenewal):
    """The superposition of fractal renewal processes: counts of the events of several sources.

    The time between two events of a source has the tail ``exp(-delta * t / cutoff)`` up to the
    cutoff, and falls as ``t**-delta`` beyond it, where delta = 3 - 2H. Every event is drawn, so the
    cost grows with `mean`. The defaults are those of Jeong and others.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    sources : int, optional
        The number of sources, M in the papers.
    cutoff : float, optional
        The time A at which the law turns from exponential to a power law.
    width : float, optional
        The length of a bin, in the same unit of time.

    See Also
    --------
    SFRP.event_times : The events behind the counts.
    FBNDP : Uses the same law for the periods of ON/OFF sources.

    References
    ----------
    S. Lowen and M. Teich, "Estimation and simulation of fractal stochastic point processes",
    Fractals 3(1), 183-210, 1995.

    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

    Examples
    --------
    >>> gs.SFRP(0.8).sample(1000, rng=1).dtype
    dtype('int64')
    """

    _: KW_ONLY
    cutoff: float = 3.8

    name = "sfrp"

    @property
    def mean(self) -> float:
        """The theoretical mean count of a bin."""
        return self._events()

    def _first_events(self, draws: Draws) -> Array:
        xp = draws.backend.xp
        return to_ticks(xp, self._sojourn.residual(xp, draws.uniform(1, START_PURPOSE)[:, 0]))

    def _start(self, draws: Draws) -> Process:
        draws, law = draws.per_source(self.sources), self._sojourn.law()
        first = self._first_events(draws)
        sources = Sources(draws, [first, 0 * first, 0 * first], (law, law), Mark.COUNT)
        return lambda count: sources.changes(count)[0]

    def event_times(
        self, duration: float, *, rep: int = 0, rng: Seed = None, device: str = "cpu"
    ) -> Array:
        """Return the times of the events that `sample` counts.

        Parameters
        ----------
        duration : float
            When to stop, in the unit of `cutoff` and `width`.
        rep : int, optional
            The index of the replication.
        rng, device : optional
            The seed and the device, as for `sample`.

        Returns
        -------
        ndarray
            The sorted times, in that same unit.

        Examples
        --------
        >>> model = gs.SFRP(0.8)
        >>> model.event_times(10 * model.width, rng=1).size == int(model.sample(10, rng=1).sum())
        True
        """
        bins = _checks.real("duration", duration, 0, LONGEST * self.width / 2) / self.width
        rep, backend = _checks.integer("rep", rep, 0, MAX_REPLICATIONS - 1), get_backend(device)
        backend.require_memory(48 * bins * self.mean, f"{bins * self.mean:.3g} event times")
        xp, draws = backend.xp, Draws(backend, key_of(rng), range(rep, rep + 1), self.sources)
        batch = 2 * int(min(bins * self.mean / 8, 2**19) / self.sources + 8)
        end, found, position = int(bins * TICKS), [], 0
        with backend.active():
            times = self._first_events(draws)[:, None]
            while (early := times[times < end]).size:
                found.append(early)
                sojourns = to_ticks(
                    xp, self._sojourn.draw(draws, batch, EVENT_PURPOSE, position) / TICKS
                )
                times = xp.minimum(times[:, -1:], end) + sojourns.cumsum(axis=1)
                position += batch
            return xp.sort(xp.concatenate([*found, early])) * (self.width / TICKS)


@dataclass(frozen=True)
class PMPP(RenewalModel):
    """The Pareto-modulated Poisson process: counts whose rate switches between two values.

    Each state lasts for a time t with the tail ``t**(2H - 3)``, so the unit of time is the shortest
    stay. Every stay is drawn, and the cost grows with `width`. The defaults are those of Jeong and
    others.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    rates : (float, float), optional
        The arrivals in a unit of time, in each of the two states.
    width : float, optional
        The length of a bin.

    See Also
    --------
    FBNDP : Many sources in place of one.

    References
    ----------
    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

    Examples
    --------
    >>> gs.PMPP(0.8).mean
    33000.0
    """

    _: KW_ONLY
    rates: tuple[float, float] = (100.0, 120.0)
    width: float = 300.0

    name = "pmpp"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("rates", _checks.reals("rates", self.rates, 0, closed=True))
        if len(set(self.rates)) != 2 or len(self.rates) != 2:
            raise ValueError(f"rates must be two different rates, got {self.rates}")
        self._check("width", 0)
        self._check_events("lower width")
        self._sojourn.check(self, "width", -1)
        _check_peak(self.name, max(self.rates) * self.width)

    @property
    def _sojourn(self) -> Sojourn:
        return Sojourn(self._index, 1 / self.width)

    def _events(self) -> float:
        return 1 / self._sojourn.mean

    @property
    def mean(self) -> float:
        """The theoretical mean count of a bin."""
        return sum(self.rates) * self.width / 2

    def _counts(self) -> bool:
        return True

    def _start(self, draws: Draws) -> Process:
        low, high = sorted(rate * self.width for rate in self.rates)
        sources = on_off_sources(draws, 1, self._sojourn, self._sojourn)
        return _modulated_poisson(draws, sources, low, high - low)


@dataclass(frozen=True)
class OnOff(RenewalModel):
    """The load of many sources, each of which is on and off in turn.

    The periods are Pareto, with a tail that falls as ``t**(2H - 3)``. A bin's load is `rate` times
    the time that the sources were on in it. Every period is drawn, so the cost grows with
    ``sources / (mean_on + mean_off)``.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    sources : int, optional
        The number of sources.
    mean_on, mean_off : float, optional
        The mean lengths of the periods, in bins.
    rate : float, optional
        What a source that is on sends in one bin.

    See Also
    --------
    MGInfinity : Sources that come and go.

    References
    ----------
    W. Willinger, M. Taqqu, R. Sherman and D. Wilson, "Self-similarity through high-variability:
    statistical analysis of Ethernet LAN traffic at the source level", IEEE/ACM Transactions on
    Networking 5(1), 71-86, 1997.

    Examples
    --------
    >>> gs.OnOff(0.8, sources=100, mean_on=1, mean_off=3).mean
    25.0
    """

    _: KW_ONLY
    sources: int = 20
    mean_on: float = 1.0
    mean_off: float = 1.0
    rate: float = 1.0

    name = "on-off"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_sources(self.sources)
        for name in ("mean_on", "mean_off", "rate"):
            self._check(name, 0)
        self._check_events("lower sources, or lengthen the periods")
        for sojourn, name in zip(self._sojourns(), ("mean_on", "mean_off"), strict=True):
            sojourn.check(self, name)

    def _events(self) -> float:
        return 2 * self.sources / (self.mean_on + self.mean_off)

    def _sojourns(self) -> list[Sojourn]:
        return [Sojourn.pareto_of_mean(self._index, mean) for mean in (self.mean_on, self.mean_off)]

    @property
    def mean(self) -> float:
        """The theoretical mean load of a bin."""
        return self.sources * self.rate * self.mean_on / (self.mean_on + self.mean_off)

    def _start(self, draws: Draws) -> Process:
        sources = on_off_sources(draws, self.sources, *self._sojourns())
        return lambda count: self.rate * sources.levels(count)
