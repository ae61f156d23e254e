"""Warm medians of two pieces of work, taken in turn so that both meet the same machine."""

import statistics
import time
from collections.abc import Callable

Timer = Callable[[int], float]
"""Does its work a number of times, and gives the seconds that one took."""


def timer(work: Callable[[], object], synchronize: Callable[[], None] = lambda: None) -> Timer:
    def run(calls: int) -> float:
        synchronize()
        began = time.perf_counter()
        for _ in range(calls):
            work()
        synchronize()
        return (time.perf_counter() - began) / calls

    return run


def repeated(*timers: Timer, runs: int, rounds: int = 5, least: int = 1) -> list[list[float]]:
    """Each turn lasts about a tenth of a second, or one call. Slow work gets the `least` turns."""
    first = [run(1) for run in timers]
    warm = [run(1) if seconds < 10 else seconds for run, seconds in zip(timers, first, strict=True)]
    calls = [max(int(0.1 / seconds), 1) for seconds in warm]

    def medians() -> list[float]:
        turns = [
            [run(count) for run, count in zip(timers, calls, strict=True)]
            for _ in range(rounds if sum(warm) < 1 else least)
        ]
        return [statistics.median(column) for column in zip(*turns, strict=True)]

    return [medians() for _ in range(runs)]


def alternate(*timers: Timer, rounds: int = 9) -> list[float]:
    return repeated(*timers, runs=1, rounds=rounds, least=3)[0]
