"""Tiles laid out for the vector registers, and their products with plain matrices.

A *packed* tile is [band, column] of packs, where a band is eight rows. In a product the lanes run
down the packed left factor, and each entry of the right factor is broadcast from where it lies.
So the history, which is always on the right, is neither copied nor transposed.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.extending import intrinsic

from hpcnegf.arrays import Array
from hpcnegf.schemes.multistep.kernels.compiler import helper, inlined, packs
from hpcnegf.schemes.multistep.kernels.lanes import (
    CACHE_LINE,
    PACK,
    PACK_BYTES,
    WIDTH,
    add_product,
    conjugate,
    get,
    load,
    prefetch,
    put,
    splat,
    store,
)


def strided(dimensions: int, number: Any = types.complex128) -> Any:
    return types.Array(number, dimensions, "A", readonly=True)


def empty_tiles(q: int, *counts: int) -> Array:
    """[*counts, band, column]: packed tiles that start on a cache line."""
    if q % WIDTH:
        raise ValueError(f"A tile has {q} rows, which is not a multiple of {WIDTH}.")
    shape = (*counts, q // WIDTH, q)
    memory = np.empty(math.prod(shape) * PACK_BYTES + CACHE_LINE, np.uint8)
    return np.ndarray(shape, PACK, memory, -memory.ctypes.data % CACHE_LINE)


@helper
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


def _columns_in_registers() -> int:
    """Half of the registers hold sums: 8 of 16 with four lanes, or 16 of 32 with eight."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 8 if "+avx512f" in features else 2


_COLUMNS = _columns_in_registers()


@intrinsic
def _registers(_: Any) -> Any:
    """Packs on the stack, which LLVM keeps in registers once it has unrolled the loops."""
    kind = packs(1)

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        memory = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), _COLUMNS)
        shape, size = [cgutils.intp_t(_COLUMNS)], cgutils.intp_t(PACK_BYTES)
        context.populate_array(
            array, data=memory, shape=shape, strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return signature(kind), generate


def _product(*, adjoint: bool) -> Any:
    @inlined
    def add_columns(total: Array, left: Array, right: Array, first: int, count: int) -> None:
        sums = _registers()
        for column in range(count):
            store(sums[column], load(total[first + column]))
        for inner in range(right.shape[1] if adjoint else right.shape[0]):
            lanes = load(left[inner])
            for column in range(count):
                if adjoint:
                    factor = conjugate(splat(-right[first + column, inner]))
                else:
                    factor = splat(right[inner, first + column])
                store(sums[column], add_product(load(sums[column]), lanes, factor))
        for column in range(count):
            store(total[first + column], load(sums[column]))

    @helper
    def product(total: Array, left: Array, right: Array, upcoming: int) -> None:
        columns = right.shape[0] if adjoint else right.shape[1]
        for band in range(len(total)):
            for block in range(columns // _COLUMNS):
                for _ in range(_COLUMNS if upcoming else 0):
                    prefetch(upcoming)
                    upcoming += PACK_BYTES
                add_columns(total[band], left[band], right, block * _COLUMNS, _COLUMNS)
            for column in range(columns - columns % _COLUMNS, columns):
                add_columns(total[band], left[band], right, column, 1)

    return product


add_times = _product(adjoint=False)
"""total += left·right. Meanwhile it fetches the tile at the address `upcoming`, unless that is 0."""
subtract_times_adjoint = _product(adjoint=True)
"""total −= left·right†, likewise."""
