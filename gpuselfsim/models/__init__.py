"""Generators. To register a model, add it to MODELS."""

from collections.abc import Mapping
from typing import Any

from gpuselfsim import _checks
from gpuselfsim.models.base import Model
from gpuselfsim.models.cascade import MWM, WIG
from gpuselfsim.models.chen import ForwardFilter, ReverseFilter
from gpuselfsim.models.daubechies import FGNDW
from gpuselfsim.models.farima import FARIMA
from gpuselfsim.models.fourier import FGN, Paxson
from gpuselfsim.models.infinite_server import MGInfinity
from gpuselfsim.models.midpoint import RMD, SRA, FloatingProportionality
from gpuselfsim.models.recursive import SAP, RecursiveFGN
from gpuselfsim.models.renewal import FBNDP, PMPP, SFRP, OnOff
from gpuselfsim.models.spatial_renewal import SRP

__all__ = ["FGN", "MODELS", "MWM", "WIG", "Model", "build", "model_class"]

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
    )
}


def model_class(name: object) -> type[Model]:
    return MODELS[_checks.choice("model", name, MODELS)]


def build(name: object, parameters: Mapping[str, Any]) -> Model:
    """Build a model from its name and parameters, as a file or a command line gives them."""
    model = model_class(name)
    for key in parameters:
        _checks.choice(f"{model.name} parameter", key, model.defaults())
    return model(**{**model.defaults(), **parameters})
