"""A progress bar with rate and time left, for terminals and notebooks."""

import contextlib
import datetime
import importlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return hasattr(ipython.get_ipython() if ipython else None, "kernel")


@contextlib.contextmanager
def _terminal_bar() -> Iterator[Callable[[int, int, str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True)
    columns = BarColumn(bar_width=24), TextColumn("{task.description}")
    options: dict[str, Any] = {"transient": console.is_terminal, "redirect_stdout": False}
    # Drawn from the caller's thread, since there may be no other to be had.
    with Progress(*columns, console=console, auto_refresh=False, **options) as bar:
        task, drawn = bar.add_task("starting", total=None), 0.0

        def show(done: int, total: int, text: str) -> None:
            nonlocal drawn
            due = time.perf_counter() > drawn + 0.1
            bar.update(task, completed=done, total=total, description=text, refresh=due)
            drawn = time.perf_counter() if due else drawn

        yield show


@contextlib.contextmanager
def _notebook_bar() -> Iterator[Callable[[int, int, str], None]]:
    """Plain HTML, which needs no widgets."""
    display = importlib.import_module("IPython.display")
    handle = display.display(display.HTML(""), display_id=True)

    def show(done: int, total: int, text: str) -> None:
        handle.update(display.HTML(f'<progress value="{done}" max="{total}"></progress> {text}'))

    try:
        yield show
    finally:
        handle.update(display.HTML(""))


class Meter:
    """Counts replications, and judges the time left by samples."""

    def __init__(self, show: Callable[[int, int, str], None] | None) -> None:
        self._show, self._began = show, time.perf_counter()
        self._reps = self._samples = self._planned_reps = self._planned_samples = 0

    def plan(self, reps: int, n: int) -> None:
        self._planned_reps += reps
        self._planned_samples += reps * n

    def advance(self, reps: int, n: int) -> None:
        self._reps += reps
        self._samples += reps * n
        if self._show:
            elapsed = time.perf_counter() - self._began
            left = datetime.timedelta(
                seconds=round(elapsed * (self._planned_samples / self._samples - 1))
            )
            rate = self._reps / elapsed
            text = f"{self._reps:,}/{self._planned_reps:,} reps, {rate:,.0f}/s, {left} left"
            self._show(self._samples, self._planned_samples, text)


@contextlib.contextmanager
def meter(wanted: bool | None) -> Iterator[Meter]:
    """None shows a bar only where a person is watching."""
    notebook = _in_notebook()
    if wanted or (wanted is None and (notebook or (sys.stderr and sys.stderr.isatty()))):
        with _notebook_bar() if notebook else _terminal_bar() as show:
            yield Meter(show)
    else:
        yield Meter(None)
