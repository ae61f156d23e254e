"""A backend is a device together with its primitives, which are grouped by job.

Each job has a folder. Its `plain.py` states every primitive as array code. `cpu.py` and `cuda.py`,
with `kernels.cu`, replace some with fused kernels of the same name, and the tests hold those to
the plain ones. Arrays are C-contiguous and two-dimensional, a replication a row, unless stated.
"""

from typing import Any

from gpuselfsim.backend.arma.plain import Arma
from gpuselfsim.backend.fills.plain import RandomDevice
from gpuselfsim.backend.fits.plain import Fits
from gpuselfsim.backend.rows.plain import PreparingDevice
from gpuselfsim.backend.scans.plain import Scans
from gpuselfsim.backend.scoring.plain import Scoring
from gpuselfsim.backend.spectra.plain import Spectra
from gpuselfsim.backend.wavelets.plain import Wavelets
from gpuselfsim.backend.windows.plain import Windows


class Backend(RandomDevice, PreparingDevice):
    """All the jobs of one device. It inherits `fills` and `rows`, on which the others rely."""

    spectra: Spectra
    wavelets: Wavelets
    windows: Windows
    scans: Scans
    scoring: Scoring
    fits: Fits
    arma: Arma

    def __reduce__(self) -> tuple[Any, ...]:
        """A result that keeps its backend is pickled with only the name of it."""
        from gpuselfsim.backend.devices import get_backend

        return get_backend, (self.name,)
