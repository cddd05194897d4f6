"""The sums of `numerics.exact_sum` for rows of tiles."""

import math

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INDICES, helper, kernel, reals
from hpcnegf.numerics.compiled.lanes import (
    PACK_BYTES,
    WIDTH,
    add_multiple,
    load,
    prefetch,
    splat,
    store,
)
from hpcnegf.numerics.exact_sum import COARSE, FINE
from hpcnegf.schemes.multistep.kernels.tiles import row_starts


def partial_sums_of_row(weights: Array, tiles: Array, step: int, lags: int) -> Array:
    """`partial_sums` [2, component, lag, i, j] for one row of a tile store, read where it lies."""
    starts, size = row_starts(tiles, step, lags), tiles.shape[1]
    parts = np.zeros((2, len(starts), 4 * WIDTH))
    # Not `view`, which checks a structured type in Python each time.
    numbers = np.ndarray((len(tiles), 2 * WIDTH * math.prod(tiles.shape[1:])), float, tiles)
    accumulate(weights, numbers, starts * 2 * WIDTH, parts)
    return by_lag(parts.reshape(2, size, size, -1, 2, 2, WIDTH), step, lags)


def by_lag(parts: Array, step: int, lags: int) -> Array:
    """From [part, i, j, block, component, real or imaginary, lane], for the row at `step`."""
    size, by_time = parts.shape[1], parts.transpose(0, 4, 3, 6, 1, 2, 5)
    rows = np.ascontiguousarray(by_time).view(complex).reshape(2, 2, -1, size, size)
    return rows[:, :, (step - lags + 1) % WIDTH :][:, :, lags - 1 :: -1]


@helper
def accumulate_row(parts: Array, weight: float, row: Array) -> None:
    """Add the packs row[component, i, j, block] to parts[:, i, j, block, component]."""
    coarse_shift, fine_shift = splat(complex(COARSE, COARSE)), splat(complex(FINE, FINE))
    size = row.shape[1]
    for index in range(2 * size * size):
        component, i, j = index // size**2, index // size % size, index % size
        for block in range(row.shape[3]):
            sums = parts[:, i, j, block, component]
            term = add_multiple(splat(0j), weight, load(row[component, i, j, block]))
            coarse = add_multiple(add_multiple(term, 1.0, coarse_shift), -1.0, coarse_shift)
            rest = add_multiple(term, -1.0, coarse)
            fine = add_multiple(add_multiple(rest, 1.0, fine_shift), -1.0, fine_shift)
            store(sums[0], add_multiple(load(sums[0]), 1.0, coarse))
            store(sums[1], add_multiple(load(sums[1]), 1.0, fine))


@kernel(reals(1), reals(2), INDICES, reals(3, writable=True))
def accumulate(weights: Array, values: Array, starts: Array, parts: Array) -> None:
    """Add the runs of values[k] that begin at `starts` to parts[:, run]."""
    for k in range(len(values)):
        weight = weights[k]
        for run in range(len(starts)):
            numbers = values[k, starts[run] :]
            # The runs lie too far apart for the processor to guess.
            for ahead in range(0, 2 * PACK_BYTES, PACK_BYTES):
                prefetch(np.int64(numbers.ctypes.data) + values.strides[0] + ahead)
            for i in range(parts.shape[2]):
                term = weight * numbers[i]
                coarse = (term + COARSE) - COARSE
                parts[0, run, i] += coarse
                parts[1, run, i] += ((term - coarse) + FINE) - FINE
