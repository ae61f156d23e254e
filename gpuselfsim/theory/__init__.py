"""Spectra, autocovariances and closed forms, in float64 on the host."""

from gpuselfsim.theory.farima import farima_autocovariance, farima_spectrum
from gpuselfsim.theory.fgn import cramer_rao_bound, fgn_autocovariance, fgn_spectrum
from gpuselfsim.theory.multifractal import fbm_tau, mwm_tau
from gpuselfsim.theory.queues import md1_population, norros_tail

__all__ = [
    "cramer_rao_bound",
    "farima_autocovariance",
    "farima_spectrum",
    "fbm_tau",
    "fgn_autocovariance",
    "fgn_spectrum",
    "md1_population",
    "mwm_tau",
    "norros_tail",
]
