"""`study`: every estimator on every model."""

from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from gpuselfsim import _checks, _storage
from gpuselfsim.backend import Seed
from gpuselfsim.estimators.shared.naming import to_text
from gpuselfsim.models.stack import is_ours
from gpuselfsim.studies.design import Cell, Design
from gpuselfsim.studies.ledger import StudyLedger
from gpuselfsim.studies.result import StudyResult
from gpuselfsim.studies.runner import Options, Run
from gpuselfsim.studies.tasks import FIELDS, StudyError


def _described(cell: Cell, seed: int) -> dict[str, Any]:
    model = cell.model._document() if is_ours(cell.model) else {"model": None, "parameters": None}
    return {**model, "seed": str(seed), **({"absent": True} if cell.absent else {})}


def _result(design: Design, run: Run, significance: float) -> StudyResult:
    """Once, as the ledgers are emptied into it."""
    shape = (len(design.models), len(design.n), len(design.hurst))
    counts = [ledger.finished() for ledger in run.ledgers]
    values = np.empty((len(FIELDS), len(counts), len(design.estimators), max(counts)))
    for i, (ledger, count) in enumerate(
        zip(cast(list[StudyLedger], run.ledgers), counts, strict=True)
    ):
        values[:, i, :, :count], values[:, i, :, count:] = ledger.values[:, :, :count], np.nan
        del ledger.values
    fields: dict[str, Any] = dict(
        zip(FIELDS, values.reshape(len(FIELDS), *shape, *values.shape[2:]), strict=True)
    )
    return StudyResult(
        **fields | {"ok": fields["ok"] == 1} | run.record(),
        reps=np.array(counts).reshape(shape),
        models=design.models,
        n=design.n,
        hurst=design.hurst,
        estimators=tuple(design.estimators),
        significance=significance,
        _cells=list(map(_described, design.cells, run.seeds.values())),
        _built=[cell.model for cell in design.cells],
        _texts=[to_text(estimator) for estimator in design.estimators.values()],
        _limit=run.limit,
    )


def study(
    models: Any,
    *,
    hurst: Any,
    estimators: Any = ("whittle", "abry-veitch"),
    n: Any = 32768,
    reps: int = 30,
    rng: Seed = None,
    dtype: DTypeLike | None = None,
    device: str = "auto",
    executor: Any = None,
    checkpoint: _storage.PathLike | None = None,
    progress: bool | None = None,
    precision: float | None = None,
    significance: float = 0.05,
) -> StudyResult:
    """Measure how well estimators find H, by applying them to series whose H is known.

    A cell is one model at one length and one H. Every estimator sees the same replications of every
    cell, and a contaminated cell sees those of its clean one. Each cell has its own random stream,
    from the seed and the cell's identity, so adding a cell changes no other. Series are made and
    estimated a block at a time, and only the estimates are kept.

    Parameters
    ----------
    models : str, callable, list or dict
        A model is a text such as "farima:ar=0.3" or "fgn+shift:size=2+outliers"; a callable from H
        to a model, such as a class or a `functools.partial`; or a function of (hurst, n, reps, rng)
        that returns an array of shape (reps, n). A dict gives them labels. A list in a setting, as
        in "fgn+shift:size=1,2", gives a model for each value. For a setting that is itself a list,
        bars do so: "farima:ar=0.3|0.6".
    hurst : float or array_like
        The true values of H.
    estimators : str, callable, list or dict, optional
        An estimator is a text such as "local-whittle:bandwidth=n^0.65", whose settings can be lists
        too, or a function from a batch of shape (rows, n) to a result or an array of estimates. A
        test, such as "qu-test" or any function whose result has only a `pvalue`, gets a rejection
        rate, and its `statistic` is kept for `StudyResult.power`. On a GPU the batch is a CuPy
        array. If "auto" chose the GPU, a function that fails on that gets a NumPy array instead.
    n : int or array_like, optional
        The lengths of the series.
    reps : int, optional
        The number of replications in each cell.
    rng : None, int, SeedSequence or Generator, optional
        The seed. By default it is a fresh one.
    dtype : {"float64", "float32"}, optional
        The type of the series.
    device : str, optional
        "cpu", "cuda", "cuda:1", or "cuda:all" for every card of this machine. "auto" takes a GPU if
        one passes a quick check and the study is large enough to repay it.
    executor : Client or Executor, optional
        A client of Dask or an executor of `concurrent.futures`, to run the blocks on. Each task
        uses one thread and chooses its device where it runs, so workers spread over the cards.
    checkpoint : str or path-like, optional
        A folder for finished blocks. The same call resumes from it, with its seed if `rng` is None.
        A call with more `reps` or more cells reuses it.
    progress : bool, optional
        Whether to show a bar. By default there is one in a terminal or a notebook.
    precision : float, optional
        If it is given, replications are added to each cell, from 30 up to `reps`, until the 95%
        interval of every estimator's mean is at most twice this wide.
    significance : float, optional
        The level at which tests reject.

    Returns
    -------
    StudyResult
        Every estimate. It prints as a table of bias, spread, error and coverage, and can `plot`
        itself, write LaTeX and be saved.

    Raises
    ------
    StudyError
        If one of your own functions fails. Its `partial` holds the finished work.

    See Also
    --------
    simulate : For any other experiment.
    load_design : Reads these arguments from a file.

    References
    ----------
    T. P. Morris, I. R. White and M. J. Crowther, "Using simulation studies to evaluate statistical
    methods", Statistics in Medicine 38(11), 2074-2102, 2019.

    Examples
    --------
    >>> result = gs.study(["fgn", "rmd"], hurst=0.8, estimators="whittle", rng=1)
    >>> [(row["model"], round(row["mean"], 2)) for row in result.table()]
    [('fgn', 0.8), ('rmd', 0.74)]
    """
    design, level = (
        Design(models, hurst, estimators, n),
        _checks.real("significance", significance, 0, 1),
    )
    options = Options(reps, rng, dtype, device, executor, checkpoint, progress, precision)
    sizes = len(design.estimators), len(design.cells)
    run = Run(design, options, lambda cell, least: StudyLedger(cell, least, *sizes, level))
    try:
        run.finish()
    except StudyError as error:
        error.partial = _result(design, run, level)
        raise
    return _result(design, run, level)
