"""WAV files, through SciPy. Each channel is a series, in the file's own units."""

import warnings

import numpy as np

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import arrays
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.stream import Source
from gpuselfsim.io.table import Roles, Table


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    if not (source.start[:4] in (b"RIFF", b"RIFX", b"RF64") and source.start[8:12] == b"WAVE"):
        return None
    import scipy.io.wavfile

    file = source.seekable()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate, samples = scipy.io.wavfile.read(file)
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise ValueError(f"{source.name} cannot be read as a WAV file: {error}") from None
    if not rate > 0:
        raise ValueError(f"{source.name} cannot be read as a WAV file: its rate is {rate}")
    if any("EOF" in str(warning.message) for warning in caught or ()):
        ledger.warn("cut", "the file is shorter than its header says, and may be cut off")
    channels = np.atleast_2d(samples.T)
    columns = {f"channel {i}": channel for i, channel in enumerate(channels)}
    ledger.account.format = f"WAV at {rate:,} Hz"
    roles = Roles(values=range(len(channels)), time=[len(channels)])
    return arrays.of_columns(ledger, columns | {"time (s)": np.arange(len(samples)) / rate}, roles)
