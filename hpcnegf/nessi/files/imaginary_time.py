"""Between a grid's imaginary axis and the equal intervals of NESSi's files."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.greens.grid import axis_of
from hpcnegf.numerics.axis import ImaginaryAxis, along_nodes
from hpcnegf.numerics.uniform_axis import UniformAxis
from hpcnegf.numerics.weights import MAX_ORDER
from hpcnegf.schemes.multistep.grid import Grid

_FEWEST_INTERVALS = 20


def intervals(grid: Grid, ntau: int | None) -> int:
    """`ntau`, or else the grid's, or else an even number that is twice as fine as real time."""
    if ntau is not None:
        return arguments.whole("ntau", ntau, 1)
    return grid.ntau or max(2 * math.ceil(axis_of(grid).beta / grid.h - 1e-9), _FEWEST_INTERVALS)


def to_uniform(values: Array, grid: Grid, ntau: int) -> Array:
    if grid.ntau == ntau:
        return values
    return _interpolation(axis_of(grid), ntau)(values)


def from_uniform(values: Array, grid: Grid) -> Array:
    if grid.ntau == len(values) - 1:
        return values
    return _uniform_axis(axis_of(grid).beta, len(values) - 1).interpolate(values, grid.tau)


@lru_cache(maxsize=2)
def _uniform_axis(beta: float, ntau: int) -> UniformAxis:
    return UniformAxis(beta, ntau, MAX_ORDER)


@lru_cache(maxsize=2)
def _interpolation(axis: ImaginaryAxis, ntau: int) -> Callable[[Array], Array]:
    tau = np.linspace(0, axis.beta, ntau + 1)
    if isinstance(axis, UniformAxis):
        return lambda values: axis.interpolate(values, tau)
    # A Lehmann axis has few nodes and a costly basis, which is evaluated once for all steps.
    units = np.eye(len(axis.nodes))[:, :, None, None]
    matrix = np.ascontiguousarray(axis.interpolate(units, tau)[:, :, 0, 0].real.T)
    return lambda values: along_nodes(matrix, values)
