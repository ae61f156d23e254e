"""Running tasks here, on a concurrent.futures executor, or on a Dask cluster."""

import concurrent.futures as futures
import itertools
import os
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from gpuselfsim.studies.tasks import Outcome, Task


class Dispatcher:
    def __init__(self, executor: Any) -> None:
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor if self._client is None else executor.get_executor(pure=False)
        if executor is not None and not hasattr(self._executor, "submit"):
            raise TypeError(
                f"executor must be a Dask Client or a concurrent.futures.Executor, got {executor!r}"
            )

    @property
    def is_local(self) -> bool:
        return self._executor is None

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

    def run(self, tasks: Iterator[Task], finish: Callable[[Task, Outcome], None]) -> None:
        """Take tasks only as room appears, and pass each outcome to `finish` on this thread."""
        if self.is_local:
            for task in tasks:
                finish(task, task.run())
            return
        running: dict[futures.Future[Outcome], Task] = {}
        try:
            while True:
                for task in itertools.islice(tasks, max(2 * self.slots() + 1 - len(running), 0)):
                    self._check_sendable(task)
                    running[self._executor.submit(Task.run, task)] = task
                if not running:
                    return
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
                # Successes first, so that a failure loses no finished work.
                for future in sorted(done, key=lambda future: future.exception() is not None):
                    finish(running.pop(future), future.result())
        finally:
            for future in running:
                future.cancel()
