"""Self-similar series in bulk, and batched estimators of their Hurst parameter.

>>> x = gs.FGN(hurst=0.8).sample(32768, reps=30, rng=1)
>>> round(float(gs.whittle(x).hurst.mean()), 2)
0.8
"""

from gpuselfsim import plot, theory, traffic
from gpuselfsim._version import __version__
from gpuselfsim.backend import DeviceError, get_workers, set_workers
from gpuselfsim.diagnosis.findings import Finding
from gpuselfsim.diagnosis.result import Diagnosis, diagnose
from gpuselfsim.estimators.hypotheses.constancy import constancy_test
from gpuselfsim.estimators.hypotheses.qu import qu_test
from gpuselfsim.estimators.hypotheses.short_memory import kpss_test, lo_test, vs_test
from gpuselfsim.estimators.hypotheses.trend import TrendTest, trend_test
from gpuselfsim.estimators.hypotheses.validation import Validation, Verdict, validate
from gpuselfsim.estimators.multifractal.leaders import LeaderEstimate, wavelet_leaders
from gpuselfsim.estimators.multifractal.measures import multifractal
from gpuselfsim.estimators.multifractal.mfdfa import FluctuationEstimate, mfdfa
from gpuselfsim.estimators.multifractal.spectrum import MultifractalEstimate
from gpuselfsim.estimators.registry import METHODS as _METHODS
from gpuselfsim.estimators.robust.estimate import RobustEstimate, hurst
from gpuselfsim.estimators.rolling import RollingEstimate, rolling
from gpuselfsim.estimators.shared.calling import one_at_a_time
from gpuselfsim.estimators.shared.results import (
    Estimate,
    EstimateWarning,
    Interval,
    RegressionEstimate,
    TestResult,
    WhittleEstimate,
)
from gpuselfsim.estimators.spectral.exact_local_whittle import exact_local_whittle
from gpuselfsim.estimators.spectral.likelihood import mle
from gpuselfsim.estimators.spectral.low_frequency import local_whittle, periodogram
from gpuselfsim.estimators.spectral.whittle import whittle
from gpuselfsim.estimators.time_domain.absolute_moments import absolute_moments
from gpuselfsim.estimators.time_domain.dma import dma
from gpuselfsim.estimators.time_domain.fluctuations import dfa, rescaled_range
from gpuselfsim.estimators.time_domain.higuchi import higuchi
from gpuselfsim.estimators.time_domain.variances import idc, variance_time
from gpuselfsim.estimators.time_domain.variations import variations
from gpuselfsim.estimators.wavelet.abry_veitch import WaveletEstimate, abry_veitch
from gpuselfsim.inference.prediction import Prediction
from gpuselfsim.inference.regression import Regression, regress
from gpuselfsim.io.account import Account
from gpuselfsim.io.packets import Packets
from gpuselfsim.io.reading import Dataset, read_packets, read_series, read_table
from gpuselfsim.io.writing.packet_writer import Written, write_packets
from gpuselfsim.models import contaminations
from gpuselfsim.models.base import Model
from gpuselfsim.models.cascade import MWM, WIG
from gpuselfsim.models.chen import ForwardFilter, ReverseFilter
from gpuselfsim.models.daubechies import FGNDW
from gpuselfsim.models.farima import FARIMA
from gpuselfsim.models.fourier import FGN, Paxson
from gpuselfsim.models.infinite_server import MGInfinity
from gpuselfsim.models.midpoint import RMD, SRA, FloatingProportionality
from gpuselfsim.models.multivariate import MultiFGN
from gpuselfsim.models.naming import contaminate
from gpuselfsim.models.nulls import ARMA, ARSum
from gpuselfsim.models.ornstein import FOU
from gpuselfsim.models.random_walk import MRW
from gpuselfsim.models.recursive import SAP, RecursiveFGN
from gpuselfsim.models.renewal import FBNDP, PMPP, SFRP, OnOff
from gpuselfsim.models.sequential import SequentialModel
from gpuselfsim.models.spatial_renewal import SRP
from gpuselfsim.models.varying import VaryingFGN
from gpuselfsim.models.volterra import Volterra
from gpuselfsim.shaping.differences import difference
from gpuselfsim.studies.bootstrap import BootstrapEstimate, bootstrap
from gpuselfsim.studies.design_file import load_design
from gpuselfsim.studies.loading import load
from gpuselfsim.studies.power import PowerTable
from gpuselfsim.studies.result import StudyResult
from gpuselfsim.studies.simulate import simulate
from gpuselfsim.studies.simulation import Quantile, Simulation
from gpuselfsim.studies.study import study
from gpuselfsim.studies.summary import Comparison
from gpuselfsim.studies.tasks import StudyError

__all__ = [
    "ARMA",
    "FARIMA",
    "FBNDP",
    "FGN",
    "FGNDW",
    "FOU",
    "MRW",
    "MWM",
    "PMPP",
    "RMD",
    "SAP",
    "SFRP",
    "SRA",
    "SRP",
    "WIG",
    "ARSum",
    "Account",
    "BootstrapEstimate",
    "Comparison",
    "Dataset",
    "DeviceError",
    "Diagnosis",
    "Estimate",
    "EstimateWarning",
    "Finding",
    "FloatingProportionality",
    "FluctuationEstimate",
    "ForwardFilter",
    "Interval",
    "LeaderEstimate",
    "MGInfinity",
    "Model",
    "MultiFGN",
    "MultifractalEstimate",
    "OnOff",
    "Packets",
    "Paxson",
    "PowerTable",
    "Prediction",
    "Quantile",
    "RecursiveFGN",
    "Regression",
    "RegressionEstimate",
    "ReverseFilter",
    "RobustEstimate",
    "RollingEstimate",
    "SequentialModel",
    "Simulation",
    "StudyError",
    "StudyResult",
    "TestResult",
    "TrendTest",
    "Validation",
    "VaryingFGN",
    "Verdict",
    "Volterra",
    "WaveletEstimate",
    "WhittleEstimate",
    "Written",
    "__version__",
    "abry_veitch",
    "absolute_moments",
    "bootstrap",
    "constancy_test",
    "contaminate",
    "contaminations",
    "dfa",
    "diagnose",
    "difference",
    "dma",
    "exact_local_whittle",
    "get_workers",
    "higuchi",
    "hurst",
    "idc",
    "kpss_test",
    "lo_test",
    "load",
    "load_design",
    "local_whittle",
    "mfdfa",
    "mle",
    "multifractal",
    "one_at_a_time",
    "periodogram",
    "plot",
    "qu_test",
    "read_packets",
    "read_series",
    "read_table",
    "regress",
    "rescaled_range",
    "rolling",
    "set_workers",
    "simulate",
    "study",
    "theory",
    "traffic",
    "trend_test",
    "validate",
    "variance_time",
    "variations",
    "vs_test",
    "wavelet_leaders",
    "whittle",
    "write_packets",
]

# Whatever is registered is exported. Only type checkers need the imports of methods above.
_REGISTERED = {method.function.__name__: method.function for method in _METHODS}
globals().update(_REGISTERED)
__all__ += sorted(_REGISTERED.keys() - set(__all__))
