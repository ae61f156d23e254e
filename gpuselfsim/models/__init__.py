"""Generators. To register a model, add it to MODELS."""

from collections.abc import Mapping
from typing import Any

from gpuselfsim import _checks
from gpuselfsim.models.base import Model
from gpuselfsim.models.cascade import MWM, WIG
from gpuselfsim.models.chen import ForwardFilter, ReverseFilter
from gpuselfsim.models.contaminations import CONTAMINATIONS
from gpuselfsim.models.daubechies import FGNDW
from gpuselfsim.models.farima import FARIMA
from gpuselfsim.models.fourier import FGN, Paxson
from gpuselfsim.models.infinite_server import MGInfinity
from gpuselfsim.models.midpoint import RMD, SRA, FloatingProportionality
from gpuselfsim.models.multivariate import MultiFGN
from gpuselfsim.models.nulls import ARMA, ARSum
from gpuselfsim.models.ornstein import FOU
from gpuselfsim.models.random_walk import MRW
from gpuselfsim.models.recursive import SAP, RecursiveFGN
from gpuselfsim.models.renewal import FBNDP, PMPP, SFRP, OnOff
from gpuselfsim.models.spatial_renewal import SRP
from gpuselfsim.models.varying import VaryingFGN
from gpuselfsim.models.volterra import Volterra

__all__ = [
    "CONTAMINATIONS",
    "EVERY_MODEL",
    "FARIMA",
    "FGN",
    "MODELS",
    "MWM",
    "NULLS",
    "PATHS",
    "WIG",
    "Model",
    "build",
    "model_class",
]

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        FGN,
        Paxson,
        FARIMA,
        FGNDW,
        WIG,
        MWM,
        RMD,
        SRA,
        FloatingProportionality,
        RecursiveFGN,
        ForwardFilter,
        ReverseFilter,
        SAP,
        SRP,
        FBNDP,
        SFRP,
        PMPP,
        MGInfinity,
        OnOff,
        MRW,
        Volterra,
        FOU,
        VaryingFGN,
    )
}

NULLS: dict[str, type[Model]] = {model.name: model for model in (ARMA, ARSum)}
"""Their H is 0.5."""


EVERY_MODEL = MODELS | NULLS | {MultiFGN.name: MultiFGN}
"""The last has several series in each replication, so studies do not take it."""

PATHS: dict[str, type[Model]] = {"fbm": FGN}
"""Names that stand for the path of a model. Where only a model is wanted, they stand for it."""


def model_class(name: object) -> type[Model]:
    known = EVERY_MODEL | PATHS
    return known[_checks.choice("model", name, known)]


def build(name: object, parameters: Mapping[str, Any]) -> Model:
    """Build a model from its name and parameters, as a file or a command line gives them.

    A contamination has its "model" among them: a model, or a mapping of these two arguments.
    """
    given, wrapped = dict(parameters), []
    if "model" in given:
        inner = given.pop("model")
        wrapped = [
            inner if isinstance(inner, Model) else build(inner["model"], inner["parameters"])
        ]
        model: Any = CONTAMINATIONS[_checks.choice("contamination", name, CONTAMINATIONS)]
    else:
        model = model_class(name)
    defaults = model.defaults()
    for key in given:
        _checks.choice(f"{model.name} parameter", key, defaults)
    built: Model = model(*wrapped, **{**defaults, **given})
    return built
