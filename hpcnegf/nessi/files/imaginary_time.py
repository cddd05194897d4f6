"""From the equal intervals of NESSi's files to a grid's imaginary axis."""

from functools import lru_cache

from hpcnegf.arrays import Array
from hpcnegf.greens.grid import axis_of
from hpcnegf.numerics.uniform_axis import UniformAxis
from hpcnegf.numerics.weights import MAX_ORDER
from hpcnegf.schemes.multistep.grid import Grid


def from_uniform(values: Array, grid: Grid) -> Array:
    if grid.ntau == len(values) - 1:
        return values
    return _uniform_axis(axis_of(grid).beta, len(values) - 1).interpolate(values, grid.tau)


@lru_cache(maxsize=2)
def _uniform_axis(beta: float, ntau: int) -> UniformAxis:
    return UniformAxis(beta, ntau, MAX_ORDER)
