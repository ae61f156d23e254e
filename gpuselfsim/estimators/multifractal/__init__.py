"""Multifractal analyses: of measures, and of signed series by leaders and by MFDFA."""

from gpuselfsim.estimators.multifractal.measures import multifractal
from gpuselfsim.estimators.multifractal.spectrum import MultifractalEstimate

__all__ = ["MultifractalEstimate", "multifractal"]
