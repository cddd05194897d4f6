"""Copying short rows, for which numpy takes twice as long as FFTW does to transform them."""

from numba import types

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INDICES, kernel, strided


@kernel(types.complex128[:, :], strided(2), INDICES, types.complex128, uses_lanes=True)
def gather_rows(target: Array, source: Array, rows: Array, factor: complex) -> None:
    """target[i] = factor·source[rows[i]]."""
    for i in range(len(rows)):
        mine, theirs = target[i], source[rows[i]]
        for column in range(len(mine)):
            mine[column] = factor * theirs[column]
