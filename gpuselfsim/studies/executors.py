"""Running tasks here, on every card, on a concurrent.futures executor, or on a Dask cluster."""

import concurrent.futures as futures
import dataclasses
import itertools
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from gpuselfsim.backend.cuda import probe
from gpuselfsim.backend.devices import ALL_CARDS
from gpuselfsim.studies.tasks import Outcome, Task


class _Cards:
    """A thread for each card of this machine. A task that names no card goes to the least busy."""

    def __init__(self) -> None:
        self._pools = [futures.ThreadPoolExecutor(1) for _ in range(probe.device_count())]
        self._max_workers, self._lock = len(self._pools), threading.Lock()
        self._pending: list[list[futures.Future[Outcome]]] = [[] for _ in self._pools]
        self._turn = 0

    def submit(self, run: Callable[[Task], Outcome], task: Task) -> futures.Future[Outcome]:
        self._pending = [[f for f in queue if not f.done()] for queue in self._pending]
        count = len(self._pools)
        card = min(
            ((self._turn + i) % count for i in range(count)), key=lambda i: len(self._pending[i])
        )
        self._turn = card + 1
        device = f"cuda:{card}" if task.device in ("cuda", ALL_CARDS) else task.device
        future = self._pools[card].submit(
            run, dataclasses.replace(task, device=device, lock=self._lock)
        )
        self._pending[card].append(future)
        return future

    def shutdown(self) -> None:
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)


class Dispatcher:
    def __init__(self, executor: Any, device: str) -> None:
        if executor is None and device == ALL_CARDS:
            executor = _Cards()
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        if executor is not None and not hasattr(self._executor, "submit"):
            raise TypeError(
                f"executor must be a Dask Client or a concurrent.futures.Executor, got {executor!r}"
            )

    @property
    def is_local(self) -> bool:
        return self._executor is None

    @property
    def cards(self) -> int:
        """How many cards we drive from threads of our own."""
        return self.slots() if isinstance(self._executor, _Cards) else 0

    def close(self) -> None:
        if self.cards:
            self._executor.shutdown()

    def slots(self) -> int:
        """How many tasks can run at once. A cluster may grow while we work."""
        if self._client is not None:
            return max(sum(self._client.nthreads().values()), 1)
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def _check_sendable(self, task: Task) -> None:
        if isinstance(self._executor, futures.ProcessPoolExecutor):
            try:
                pickle.dumps(task)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise TypeError(
                    f"a process pool needs models and estimators defined at the top level of a "
                    f"module ({error}); a Dask client can send others"
                ) from None

    def _take_over(self, error: Exception) -> None:
        """Workers that were forked too late can use no card, but this process can use them all."""
        if not self.cards:
            warnings.warn(f"running without the pool: {error}", RuntimeWarning, stacklevel=5)
            self._client, self._executor = None, _Cards()

    def run(
        self,
        tasks: Iterator[Task],
        finish: Callable[[Task, Outcome], None],
        work: Callable[[Task], Outcome],
    ) -> None:
        """Take tasks only as room appears, and pass each outcome to `finish` on this thread."""
        if self.is_local:
            for task in tasks:
                finish(task, work(task))
            return
        running: dict[futures.Future[Outcome], Task] = {}
        try:
            while True:
                for task in itertools.islice(tasks, max(2 * self.slots() + 1 - len(running), 0)):
                    self._check_sendable(task)
                    running[self._executor.submit(work, task)] = task
                if not running:
                    return
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
                # Successes first, so that a failure loses no finished work.
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    task, error = running.pop(future), future.exception()
                    if isinstance(error, probe.ForkedError):
                        self._take_over(error)
                        running[self._executor.submit(work, task)] = task
                    else:
                        finish(task, future.result())
        finally:
            for future in running:
                future.cancel()
