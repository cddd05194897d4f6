"""Fourier transforms over a periodic grid of momenta or sites, for many columns at once."""

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics import gathering
from hpcnegf.numerics.compiled.warming import load_together
from hpcnegf.numerics.fft import aligned

TO_SITES, TO_MOMENTA = "FFTW_BACKWARD", "FFTW_FORWARD"


class GridTransform:
    """From a function that is equal on each of the `classes` of points, to one with `results`.

    Both give the class of each point in C order, and have equally many classes.
    """

    def __init__(
        self, shape: tuple[int, ...], direction: str, classes: Array, results: Array
    ) -> None:
        wanted = np.unravel_index(np.unique(results, return_index=True)[1], shape)
        self._direction = direction
        self._shape, self._box = shape, tuple(int(steps.max()) + 1 for steps in wanted)
        spare = [(0, more - side) for more, side in zip(_padded(shape), shape, strict=True)]
        self._sources = np.pad(classes.reshape(shape), spare).ravel()
        self._wanted = np.ravel_multi_index(wanted, _padded(shape))

    def __call__(self, values: Array, factor: complex = 1, out: Array | None = None) -> Array:
        """factor·Σ_m values[m] e^{±ik·r} as [class, ...], with + for TO_SITES.

        Each row of `out` has to be contiguous.
        """
        from hpcnegf.numerics.gathering.rows import gather_rows

        out = np.empty(values.shape, complex) if out is None else out
        flat = len(self._wanted), math.prod(out.shape[1:])
        buffer, plans = _plans(self._shape, self._box, flat[1], threading.get_ident())
        gather_rows(buffer, np.asarray(values, complex).reshape(flat), self._sources, 1)
        for plan in plans[self._direction]:
            plan.execute()
        gather_rows(out.reshape(flat), buffer, self._wanted, factor)
        return out


def load_kernels() -> None:
    """Compile the loop, or load it from the cache. Collective."""
    from hpcnegf.numerics.gathering.rows import gather_rows

    load_together(gathering, gather_rows)


def _padded(shape: tuple[int, ...]) -> tuple[int, ...]:
    """With a stride that is a power of two, a line of the grid would not fit into the cache."""
    return shape[0], *(side | 1 for side in shape[1:])


@lru_cache(maxsize=64)
def _plans(
    shape: tuple[int, ...], box: tuple[int, ...], width: int, owner: int
) -> tuple[Array, dict[str, list[Any]]]:
    """Each thread has its own buffer [point, column], and for each direction a plan for each axis.

    Once an axis is done, the others skip what lies outside the `box` of wanted points.
    """
    import pyfftw

    buffer = aligned((*_padded(shape), width))
    plans: dict[str, list[Any]] = {TO_SITES: [], TO_MOMENTA: []}
    sides = list(shape)
    for axis in np.argsort(np.divide(box, shape), kind="stable").tolist():
        lines = buffer[tuple(map(slice, sides))]
        for direction, steps in plans.items():
            steps.append(pyfftw.FFTW(lines, lines, (axis,), direction, ["FFTW_ESTIMATE"]))
        sides[axis] = box[axis]
    return buffer.reshape(-1, width), plans
