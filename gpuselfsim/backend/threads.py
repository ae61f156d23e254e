"""The CPU thread pool, and the limit on its use."""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, wait
from typing import Any, TypeVar

import numpy as np

from gpuselfsim import _checks

T = TypeVar("T")
R = TypeVar("R")

LEAST_BLOCK = 2**15
"""Numbers that repay a thread of their own."""
_CLAIM, _SHARED_FROM = 2**14, 2**18
_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("workers", default=None)
_stops: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "stops", default=()
)
_pools: list[Executor] = []
if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pools.clear)


def _start(helper: Callable[[], None], count: int) -> None:
    """Or do not: the interpreter may be closing, or the system may have no thread to give."""
    pool = next(iter(_pools), None)
    try:
        if pool is None:
            from concurrent.futures import ThreadPoolExecutor

            pool = ThreadPoolExecutor(max(os.cpu_count() or 1, 2), thread_name_prefix="gpuselfsim")
            _pools[:] = [pool]
        for _ in range(count):
            pool.submit(contextvars.copy_context().run, helper)
    except RuntimeError:
        _pools.clear()  # Its queue would keep the job's arrays.


def get_workers() -> int:
    """Return the number of CPU threads that a call made here may use.

    Returns
    -------
    int
        The limit of the innermost `set_workers`, or else the number of cores that the process may
        use.

    See Also
    --------
    set_workers : Sets the limit.

    Examples
    --------
    >>> gs.get_workers() >= 1
    True
    """
    limit = _limit.get()
    if limit is not None:
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def set_workers(workers: int) -> Iterator[None]:
    """Limit the CPU threads used by calls from this thread, inside a ``with`` block.

    The default is the number of cores that the process may use. Results do not depend on it.

    Parameters
    ----------
    workers : int
        The most threads that a call may use.

    Returns
    -------
    context manager
        It restores the earlier limit when the block ends.

    See Also
    --------
    get_workers : Gives the present limit.

    Examples
    --------
    >>> with gs.set_workers(1):
    ...     gs.get_workers()
    1
    """
    token = _limit.set(_checks.integer("workers", workers))
    try:
        yield
    finally:
        _limit.reset(token)


def stop_if_asked() -> None:
    """For long loops: Ctrl-C reaches only the main thread, and its helpers learn of it here."""
    for stopped in _stops.get():
        if stopped.is_set():
            raise CancelledError


def thread_map(function: Callable[[T], R], items: Sequence[T], lends: bool = False) -> list[R]:
    """Apply `function` to each item on the pool; calls made inside it stay on their thread.

    The caller works too and never waits for a helper that has not started, so callers on
    several threads cannot block one another. After Ctrl-C, helpers are left to stop by
    themselves, unless the caller `lends` them memory that it will use again.
    """
    workers = min(get_workers(), len(items)) if len(items) > 1 else 1
    if workers <= 1:
        return [function(item) for item in items]
    # A helper that starts late must not keep the caller's arrays, so it sees only these two.
    waiting = [(i, functools.partial(function, items[i])) for i in reversed(range(len(items)))]
    results: dict[int, R] = {}

    stopped, begun = threading.Event(), list[Future[None]]()

    def drain() -> None:
        _limit.set(1)
        _stops.set((*_stops.get(), stopped))
        try:
            while True:
                try:
                    index, task = waiting.pop()
                except IndexError:
                    return
                results[index] = task()
        finally:
            waiting.clear()

    def assist() -> None:
        begun.append(outcome := Future[None]())
        try:
            drain()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    try:
        _start(assist, workers - 1)
        contextvars.copy_context().run(drain)
        errors = [outcome.exception() for outcome in list(begun)]
    except BaseException as failure:
        waiting.clear()
        stopped.set()
        wait(list(begun), 0.2 if isinstance(failure, KeyboardInterrupt) and not lends else None)
        raise
    for error in errors:
        if error is not None:
            raise error
    return [results.pop(i) for i in range(len(items))]


def row_queue(start: int, stop: int, size: int = 1) -> Any:
    """Rows that the kernels of several threads claim, `size` at a time."""
    return np.array([start, stop, size], np.int64)


def share_rows(function: Callable[[Any], None], rows: int, length: int) -> None:
    """Call function(queue) on as many threads as the rows repay."""
    queue = row_queue(0, rows, max(_CLAIM // length, 1))
    if (helpers := min(rows, rows * length // LEAST_BLOCK)) < 2:
        function(queue)
    else:
        thread_map(function, [queue] * min(helpers, get_workers()))


def is_shared(length: int) -> bool:
    """Whether there are idle threads, and a row is long enough to repay sharing it among them."""
    return length >= _SHARED_FROM and get_workers() > 1


def share(function: Callable[[int, int], Any], length: int) -> None:
    """Call function(part, parts) for every part of a row."""
    if is_shared(length):
        parts = get_workers()
        thread_map(lambda part: function(part, parts), range(parts), lends=True)
    else:
        function(0, 1)
