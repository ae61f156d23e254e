"""Opening what a model, a study or a simulation has saved."""

from typing import Any

import numpy as np

from gpuselfsim import _storage, models
from gpuselfsim.estimators.registry import by_name
from gpuselfsim.studies.result import ARRAYS, AXES, RECORDED, StudyResult
from gpuselfsim.studies.simulation import simulation_from
from gpuselfsim.studies.tasks import with_later_fields


def _study_from(document: dict[str, Any]) -> StudyResult:
    document = with_later_fields(document)
    # Version 1 knew estimators by their labels alone.
    texts = document.get("texts") or [k if k in by_name() else None for k in document["estimators"]]
    axes = {name: tuple(document[name]) for name in AXES}
    arrays = {name: np.array(document[name], dtype=kind) for name, kind in ARRAYS.items()}
    shape = (*map(len, axes.values()), int(arrays["reps"].max()))
    wrong = any(a.shape != (shape[:3] if k == "reps" else shape) for k, a in arrays.items())
    if wrong or len(document["cells"]) != arrays["reps"].size:
        raise TypeError("its arrays do not fit its axes")
    fields = {**arrays, **axes, **{name: document[name] for name in RECORDED}}
    return StudyResult(
        **fields,
        seed=int(document["seed"]),
        _cells=list(document["cells"]),
        _texts=texts,
        _limit=document.get("limit"),
    )


def load(path: _storage.PathLike) -> Any:
    """Read a model, a study or a simulation that was saved. Nothing in the file is run.

    Parameters
    ----------
    path : str or path-like
        A JSON or .npz file from this release or any earlier one.

    Returns
    -------
    Model, StudyResult or Simulation
        Whichever the file holds.

    Raises
    ------
    ValueError
        If the file is damaged, is not one of ours, or comes from a later release.

    See Also
    --------
    Model.save, StudyResult.save, Simulation.save : Write such files.
    read_table : Reads measurements.

    Examples
    --------
    >>> gs.MWM(0.8).save("model.json")
    >>> gs.load("model.json") == gs.MWM(0.8)
    True
    """
    kind, document = _storage.read_document(path, "model", "study", "simulation")
    try:
        if kind == "model":
            return models.build(document["model"], document["parameters"])
        return _study_from(document) if kind == "study" else simulation_from(document)
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is not a valid {kind}: {problem}") from None
