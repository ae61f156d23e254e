"""One cache, under a byte limit, for every precomputed table."""

import functools
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

BYTE_LIMIT = 512 * 2**20
_ENTRY_BYTES = 1024

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class Fleeting(tuple[float, ...]):
    """Numbers that will not come again, so that a table built from them is not worth keeping."""


def _size(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_size, value))
    return int(getattr(value, "nbytes", 0))


class TableCache:
    """Least recently used tables. The newest one stays even if it alone is over the limit."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self._building: dict[Hashable, threading.Lock] = {}
        self.nbytes = 0

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        with self._lock:
            if (value := self._entries.get(key)) is not None:
                self._entries.move_to_end(key)
                return cast(T, value)
            builder = self._building.setdefault(key, threading.Lock())
        # Threads that want the same table wait for one of them to build it.
        with builder:
            try:
                value = self._entries.get(key)
                if value is None:
                    value = build()
                    self._store(key, value)
            finally:
                self._building.pop(key, None)
        return cast(T, value)

    def drop(self, unwanted: Callable[[Any], bool]) -> None:
        """Forget the tables whose keys are `unwanted`."""
        with self._lock:
            for key in list(filter(unwanted, self._entries)):
                self.nbytes -= _size(self._entries.pop(key)) + _ENTRY_BYTES

    def _store(self, key: Hashable, value: Any) -> None:
        with self._lock:
            if key not in self._entries:
                self._entries[key] = value
                self.nbytes += _size(value) + _ENTRY_BYTES
            while self.nbytes > BYTE_LIMIT and len(self._entries) > 1:
                self.nbytes -= _size(self._entries.popitem(last=False)[1]) + _ENTRY_BYTES


cache = TableCache()
if hasattr(os, "register_at_fork"):
    # Another thread may have held a lock at the moment of the fork.
    os.register_at_fork(after_in_child=cache.clear)


def cached(build: F) -> F:
    """Cache a function of hashable positional arguments. Callers must not change its result."""

    @functools.wraps(build)
    def lookup(*args: Hashable) -> Any:
        return cache.get((build, args), lambda: build(*args))

    return cast(F, lookup)
