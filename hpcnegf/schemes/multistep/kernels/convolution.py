"""The real-time part of A∗B on one slice."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    INT,
    REAL,
    TILES,
    complexes,
    helper,
    kernel,
    reals,
)
from hpcnegf.numerics.compiled.lanes import WIDTH
from hpcnegf.schemes.multistep.kernels.plan import (
    ACROSS,
    Sweep,
    plan_sweep,
    read,
    set_coefficients,
)
from hpcnegf.schemes.multistep.kernels.sweep import correct_oldest_lags, sweep
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED, continued_retarded


@kernel(TILES, TILES, INT, complexes(5), REAL, reals(1), reals(2), complexes(5, writable=True))
def convolve_step(
    tiles: Array,
    conjugate_tiles: Array,
    step: int,
    rows: Array,
    h: float,
    end_correction: Array,
    start_weights: Array,
    out: Array,
) -> None:
    """out[function, component, lag] = (A∗B)(step, step − lag), for at least k+1 lags.

    `rows` is the slice of A, and the tiles are those of B and B‡. Either A or B may be a single
    function that serves the whole batch.
    """
    size, lags = tiles.shape[1], rows.shape[2]
    plan = plan_sweep(tiles, step, lags, end_correction, 0)
    no_local_term = np.zeros((0, size, size), np.complex128)
    for k in range(out.shape[0]):
        row, result = rows[k % len(rows)], out[k]
        right, right_conjugate = tiles[k % len(tiles)], conjugate_tiles[k % len(tiles)]
        if k < len(rows):
            set_coefficients(plan, row, 0, h, end_correction, no_local_term)
        sweep(plan, right)
        _add_line(plan, RETARDED, result[RETARDED])
        _add_line(plan, LESSER, result[LESSER])
        if conjugate_tiles.ctypes.data != tiles.ctypes.data:
            sweep(plan, right_conjugate)
        correct_oldest_lags(plan, right, right_conjugate, row, h, end_correction, start_weights, 0)
        _add_line(plan, ACROSS, result[LESSER])
        _set_newest_retarded(plan, right, right_conjugate, row, h, start_weights, result[RETARDED])


@helper
def _add_line(plan: Sweep, kind: int, out: Array) -> None:
    for i in range(out.shape[1]):
        for j in range(out.shape[2]):
            for lag in range(plan.lags):
                out[lag, i, j] += read(plan.sums[kind, i, j], plan.newest - lag)


@helper
def _set_newest_retarded(
    plan: Sweep,
    tiles: Array,
    conjugate_tiles: Array,
    row: Array,
    h: float,
    start_weights: Array,
    out: Array,
) -> None:
    """Below lag k the integral needs B^R continued across the diagonal."""
    size, order = tiles.shape[0], len(start_weights) - 1
    for element in range(size * size):
        i, j = divmod(element, size)
        for lag in range(order):
            total = 0j
            for node in range(order + 1):
                t, s = plan.newest - node, plan.newest - lag
                index = plan.route[max(t, s) // WIDTH, min(t, s) // WIDTH]
                for m in range(size):
                    value = continued_retarded(
                        tiles[m, j, index], conjugate_tiles[j, m, index], t, s
                    )
                    total += start_weights[lag, node] * row[RETARDED, node, i, m] * value
            out[lag, i, j] = h * total
