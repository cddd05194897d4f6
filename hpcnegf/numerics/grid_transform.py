"""Fourier transforms over a periodic grid of momenta or sites, for many columns at once."""

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.fft import aligned

TO_SITES, TO_MOMENTA = "FFTW_BACKWARD", "FFTW_FORWARD"


class GridTransform:
    """For functions that are equal on each of the `classes` of points, which are in C order.

    The classes are orbits of rotations and mirrors, and so serve momenta and sites alike.
    """

    def __init__(self, shape: tuple[int, ...], classes: Array) -> None:
        self._shape, self._classes = shape, classes
        self.first_members = np.unique(classes, return_index=True)[1]

    def __call__(self, values: Array, direction: str, factor: complex = 1) -> Array:
        """factor·Σ_m values[m] e^{±ik·r} as [class, ...], with + for TO_SITES."""
        width = math.prod(values.shape[1:])
        plan = _plan(self._shape, width, direction, threading.get_ident())
        flat = values.reshape(len(values), width)
        flat.take(self._classes, 0, plan.input_array.reshape(-1, width), "clip")
        plan.execute()
        result = plan.output_array.reshape(-1, width).take(self.first_members, 0, None, "clip")
        if factor != 1:
            result *= factor
        return result.reshape(values.shape)


@lru_cache(maxsize=256)
def _plan(shape: tuple[int, ...], width: int, direction: str, owner: int) -> Any:
    """Each thread has its own, and transforms its own columns."""
    import pyfftw

    buffer = aligned((*shape, width))
    return pyfftw.FFTW(buffer, buffer, tuple(range(len(shape))), direction, ["FFTW_ESTIMATE"])
