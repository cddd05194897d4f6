"""Plain discrete Fourier transforms along the first axis, on cached FFTW plans."""

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.parallel.threads import worth_using

EFFORTS = ("estimate", "measure", "patient", "exhaustive")
TO_FREQUENCY, TO_TIME = "FFTW_BACKWARD", "FFTW_FORWARD"

# FFTW's threads spin while they wait, which ruins a short transform if the cores are busy.
# So they need this many times the work that is worth other threads.
_HANDICAP = 10

_effort = "estimate"


def set_fft_effort(effort: str) -> None:
    """Choose how hard FFTW plans: "estimate" (the default), "measure", "patient" or "exhaustive".

    The last three time their candidates. That takes seconds or more for each size, and the
    rounding then differs from run to run.
    """
    global _effort
    if effort not in EFFORTS:
        raise InputError(f"effort = {effort!r} is none of {', '.join(map(repr, EFFORTS))}.")
    _effort = effort


def multiplications(size: int) -> float:
    """About how many real ones a transform of so many numbers takes, with its weights."""
    return 2 * size * (math.log2(size) + 1)


def aligned(shape: tuple[int, ...]) -> Array:
    """An uninitialised complex array that FFTW's vector instructions can work on."""
    import pyfftw

    return pyfftw.empty_aligned(shape, complex)


def transform_in_place(buffer: Array, direction: str, threads: int) -> Array:
    """Replace an `aligned` buffer by Σ_n buffer[n] exp(±2πi nq/N), with + for TO_FREQUENCY."""
    threads = min(threads, worth_using(multiplications(buffer.size) / _HANDICAP))
    plan = _plan(buffer.shape, direction, _effort, threads, threading.get_ident())
    plan.update_arrays(buffer, buffer)
    plan.execute()
    return buffer


def transformed(values: ArrayLike, direction: str, threads: int) -> Array:
    """The same for any array, which is left as it is."""
    values = np.asarray(values)
    if values.ndim == 0 or values.size == 0:
        raise InputError(f"An array of shape {values.shape} has no Fourier transform.")
    buffer = aligned(values.shape)
    buffer[:] = values
    return transform_in_place(buffer, direction, threads)


# A plan keeps its last buffer alive, so only a few are kept.
@lru_cache(maxsize=8)
def _plan(shape: tuple[int, ...], direction: str, effort: str, threads: int, owner: int) -> Any:
    """A plan is pointed at a buffer and then executed, so each Python thread has its own."""
    import pyfftw

    scratch = aligned(shape)  # planning by measurement overwrites it
    flags = [f"FFTW_{effort.upper()}"]
    return pyfftw.FFTW(scratch, scratch, (0,), direction, flags, threads)
