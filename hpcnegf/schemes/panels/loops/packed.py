"""Tiles laid out for the vector registers: [band, column] of packs, for bands of eight rows."""

import math

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    INT,
    REAL,
    helper,
    inlined,
    packs,
    strided,
    typed_helper,
)
from hpcnegf.numerics.compiled.lanes import (
    CACHE_LINE,
    PACK,
    PACK_BYTES,
    WIDTH,
    get,
    put,
    splat,
    store,
)


def empty_tiles(q: int, *counts: int) -> Array:
    """[*counts, band, column]: packed tiles that start on a cache line."""
    if q % WIDTH:
        raise ValueError(f"A tile has {q} rows, which is not a multiple of {WIDTH}.")
    shape = (*counts, q // WIDTH, q)
    memory = np.empty(math.prod(shape) * PACK_BYTES + CACHE_LINE, np.uint8)
    return np.ndarray(shape, PACK, memory, -memory.ctypes.data % CACHE_LINE)


@inlined
def own(arrays: Array, function: int) -> Array:
    """The array of one function, be it shared by all or not."""
    return arrays[min(function, len(arrays) - 1)]


@typed_helper(packs(2), strided(2), INT, REAL)
def pack(tile: Array, matrix: Array, first: int, sign: float) -> None:
    """tile = sign·matrix[:, first : first + q], with zeros for columns that do not exist."""
    for band in range(len(tile)):
        for column in range(tile.shape[1]):
            if 0 <= first + column < matrix.shape[1]:
                for lane in range(WIDTH):
                    number = matrix[band * WIDTH + lane, first + column]
                    put(tile[band, column], lane, complex(sign * number.real, sign * number.imag))
            else:
                store(tile[band, column], splat(0j))


@helper
def unpack(matrix: Array, tile: Array) -> None:
    """Fill the matrix from the first columns of the tile, and clear those."""
    for band in range(len(tile)):
        for column in range(matrix.shape[1]):
            for lane in range(WIDTH):
                matrix[band * WIDTH + lane, column] = get(tile[band, column], lane)
            store(tile[band, column], splat(0j))
