"""The gpuselfsim command."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

import click

from gpuselfsim._version import __version__
from gpuselfsim.backend import DeviceError
from gpuselfsim.cli import (
    doctor,
    estimate,
    generate,
    read,
    records,
    reproduce,
    size,
    study,
    traces,
    validate,
)
from gpuselfsim.cli.output import say
from gpuselfsim.io.request import advising_flags


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="gpuselfsim")
def commands() -> None:
    """Self-similar series in bulk, and estimates of their Hurst parameter."""


for _command in (
    study.study,
    generate.generate,
    read.read,
    estimate.estimate,
    validate.validate,
    records.trend,
    records.forecast,
    traces.fit,
    traces.queue,
    size.size,
    reproduce.reproduce,
    doctor.doctor,
):
    commands.add_command(_command)


def _describe(error: Exception) -> str:
    if isinstance(error, click.ClickException):
        return error.format_message()
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. A user's mistake gets one line."""
    mistakes = (ValueError, TypeError, OverflowError, OSError, MemoryError, ImportError)
    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), advising_flags():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        warnings.filterwarnings("default", category=RuntimeWarning)
        warnings.filterwarnings("default", category=UserWarning)
        try:
            with commands.make_context("gpuselfsim", given) as context:
                commands.invoke(context)
            sys.stdout.flush()
        except click.exceptions.Exit as stop:
            return stop.exit_code
        except BrokenPipeError:
            # The reader has all it wants. Python would complain when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            say("interrupted")
            return 130
        except (*mistakes, DeviceError, BrokenExecutor, click.ClickException) as error:
            say(f"error: {_describe(error)}")
            return 2 if isinstance(error, click.UsageError) else 1
    return 0


class _Compiling(logging.Handler):
    """Explains the wait on the first run, and later to a person who is watching."""

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "first_run") and (record.first_run or sys.stderr.isatty()):
            say(record.getMessage())


def run() -> int:
    """`main` as a whole process."""
    logger = logging.getLogger("gpuselfsim")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Compiling())
    status = main()
    gc.freeze()  # Collecting Numba's objects on the way out takes a fifth of a short run.
    return status
