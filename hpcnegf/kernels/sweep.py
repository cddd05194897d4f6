"""The memory integrals of one time slice, in a single pass over the store.

With X(a, b) at the steps (n − a, n − b), and the newest slice of a kernel K:

    (K∗G)^R(0, j) = ∫ K^R(0, l) G^R(l, j)
    (K∗G)^<(0, j) = ∫ K^R(0, l) G^<(l, j) + ∫ K^<(0, l) G^R(j, l)†

Each stored row l therefore adds a multiple of itself to the slice ("along"), and through
G^<(b, l) = −G^<(l, b)† gives one dot product to the lag l ("across").

A *line* is a slice in the order of the store: packs [..., block], whose lane x counts steps
from the start of the oldest block in the window.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcnegf.arrays import Array
from hpcnegf.kernels.compiler import helper
from hpcnegf.kernels.lanes import (
    PACK,
    WIDTH,
    add_product,
    conjugate,
    get,
    load,
    prefetch,
    put,
    splat,
    store,
    sum_lanes,
    weigh,
)
from hpcnegf.kernels.tiles import LESSER, RETARDED, slot_count, tile_index

# The lines of coefficients. Gregory's weights are 1 plus a correction near each end. The
# corrections at the window's edges are part of the first four; that at t̄ = t′ moves with the
# lag, and is the band of the diagonal tiles.
ALONG_RETARDED, ALONG_LESSER, ACROSS_RETARDED, ACROSS_LESSER, BAND_ALONG, BAND_ACROSS = range(6)
# The lines of sums.
ACROSS = 2
# The band weights: of the diagonal tile, of the one before it, and the unit matrix.
_DIAGONAL, _BEFORE, _UNIT = range(3)
_TILES_AHEAD = 3


class Sweep(NamedTuple):
    """What all functions of a batch share in one step, and their scratch space."""

    newest: int
    """The lane of lag 0."""
    lags: int
    route: Array
    """The tiles in the order of their use: row by row, oldest first."""
    coefficients: Array
    """Lines [kind, i, j, block]."""
    band: Array
    sums: Array
    """Lines [RETARDED, LESSER or ACROSS, i, j, block]."""
    dots: Array


@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def plan_sweep(tiles: Array, step: int, lags: int, end_correction: Array) -> Sweep:
    size, first_block = tiles.shape[1], (step - lags + 1) // WIDTH
    blocks = step // WIDTH - first_block + 1
    route = np.zeros(blocks * (blocks + 1) // 2 + _TILES_AHEAD, np.int64)
    for p in range(blocks):
        for q in range(p + 1):
            route[p * (p + 1) // 2 + q] = tile_index(
                slot_count(tiles), first_block + p, first_block + q
            )
    band = np.zeros((3, WIDTH), PACK)
    for row in range(WIDTH):
        put(band[_UNIT, row], row, 1.0)
        for lag in range(len(end_correction)):
            tile = _DIAGONAL if lag <= row else _BEFORE
            put(band[tile, row], (row - lag) % WIDTH, end_correction[lag])
    coefficients = np.zeros((6, size, size, blocks), PACK)
    sums = np.zeros((3, size, size, blocks), PACK)
    dots = np.zeros((1, WIDTH), PACK)[0]
    return Sweep(step - first_block * WIDTH, lags, route, coefficients, band, sums, dots)


@helper
def read(line: Array, lane: int) -> complex:
    return get(line[lane // WIDTH], lane % WIDTH)


@helper
def write(line: Array, lane: int, value: complex) -> None:
    put(line[lane // WIDTH], lane % WIDTH, value)


@helper
def gregory(end_correction: Array, distance: int) -> float:
    """What Gregory's rule adds to the weight 1 at this distance from an end."""
    return end_correction[distance] if distance < len(end_correction) else 0.0


@helper
def clear_sums(plan: Sweep) -> None:
    kinds, size, _, blocks = plan.sums.shape
    for kind in range(kinds):
        for i in range(size):
            for j in range(size):
                for block in range(blocks):
                    store(plan.sums[kind, i, j, block], splat(0j))


@helper
def clear_dots(plan: Sweep) -> None:
    for row in range(WIDTH):
        store(plan.dots[row], splat(0j))


@helper
def set_coefficients(
    plan: Sweep, row: Array, first_lag: int, scale: float, end_correction: Array, local: Array
) -> None:
    """From the kernel's slice row[component, lag]. `local[lag]` is added as it is to ∫ K^R G."""
    size = row.shape[2]
    for element in range(size * size):
        i, j = divmod(element, size)
        for lag in range(first_lag, plan.lags):
            near, far = gregory(end_correction, lag), gregory(end_correction, plan.lags - 1 - lag)
            extra = local[lag, i, j] if lag < len(local) else 0j
            retarded, lesser = scale * row[RETARDED, lag, i, j], scale * row[LESSER, lag, i, j]
            block, lane = divmod(plan.newest - lag, WIDTH)
            along_lesser = (1 + near + far) * retarded + extra
            put(plan.coefficients[ALONG_RETARDED, i, j, block], lane, (1 + near) * retarded + extra)
            put(plan.coefficients[ALONG_LESSER, i, j, block], lane, along_lesser)
            put(plan.coefficients[ACROSS_RETARDED, i, j, block], lane, (1 + far) * lesser)
            put(plan.coefficients[ACROSS_LESSER, i, j, block], lane, -along_lesser)
            put(plan.coefficients[BAND_ALONG, i, j, block], lane, retarded)
            put(plan.coefficients[BAND_ACROSS, i, j, block], lane, lesser)


@helper
def sweep(plan: Sweep, tiles: Array, first_lag: int) -> None:
    """Set `plan.sums` from the rows `first_lag` and older of one function's tiles."""
    size, blocks = tiles.shape[0], plan.sums.shape[3]
    clear_sums(plan)
    for p in range(blocks):
        start = max(plan.newest - plan.lags + 1 - p * WIDTH, 0)
        stop = min(plan.newest - first_lag + 1 - p * WIDTH, WIDTH)
        for element in range(size * size):
            m, i = divmod(element, size)
            clear_dots(plan)
            for j in range(size):
                _sweep_strip(plan, tiles[m, j], p, start, stop, i, m, j)
                _sweep_band(plan, tiles[m, j], p, start, stop, i, m, j)
                take_back_diagonal(plan, tiles[m, j], p, start, stop, i, j)
            for row in range(start, stop):
                put(plan.sums[ACROSS, i, m, p], row, sum_lanes(load(plan.dots[row])))


@helper
def _sweep_strip(
    plan: Sweep, tiles: Array, p: int, start: int, stop: int, i: int, m: int, j: int
) -> None:
    """The rows start…stop of block p of the element G_mj, for row i of the kernel."""
    coefficients, sums, dots = plan.coefficients, plan.sums, plan.dots
    along_retarded = coefficients[ALONG_RETARDED, i, m, p]
    along_lesser = coefficients[ALONG_LESSER, i, m, p]
    for q in range(p + 1):
        tile = tiles[plan.route[p * (p + 1) // 2 + q]]
        coming = tiles[plan.route[p * (p + 1) // 2 + q + _TILES_AHEAD]]
        across_retarded = load(coefficients[ACROSS_RETARDED, i, j, q])
        across_lesser = load(coefficients[ACROSS_LESSER, i, j, q])
        retarded_sum, lesser_sum = load(sums[RETARDED, i, j, q]), load(sums[LESSER, i, j, q])
        for row in range(start, stop):
            prefetch(coming[row, RETARDED])
            prefetch(coming[row, LESSER])
            retarded, lesser = load(tile[row, RETARDED]), load(tile[row, LESSER])
            retarded_sum = add_product(retarded_sum, splat(get(along_retarded, row)), retarded)
            lesser_sum = add_product(lesser_sum, splat(get(along_lesser, row)), lesser)
            dot = add_product(load(dots[row]), across_retarded, conjugate(retarded))
            store(dots[row], add_product(dot, across_lesser, conjugate(lesser)))
        store(sums[RETARDED, i, j, q], retarded_sum)
        store(sums[LESSER, i, j, q], lesser_sum)


@helper
def _sweep_band(
    plan: Sweep, tiles: Array, p: int, start: int, stop: int, i: int, m: int, j: int
) -> None:
    """Gregory's correction at t̄ = t′."""
    coefficients, sums, dots = plan.coefficients, plan.sums, plan.dots
    along = coefficients[BAND_ALONG, i, m, p]
    for q in range(max(p - 1, 0), p + 1):
        tile = tiles[plan.route[p * (p + 1) // 2 + q]]
        across = load(coefficients[BAND_ACROSS, i, j, q])
        total = load(sums[RETARDED, i, j, q])
        for row in range(start, stop):
            retarded = weigh(load(tile[row, RETARDED]), load(plan.band[p - q, row]))
            total = add_product(total, splat(get(along, row)), retarded)
            store(dots[row], add_product(load(dots[row]), across, conjugate(retarded)))
        store(sums[RETARDED, i, j, q], total)


@helper
def take_back_diagonal(
    plan: Sweep, tiles: Array, p: int, start: int, stop: int, i: int, j: int
) -> None:
    """G^<(t, t) has been counted both along and across."""
    coefficients, dots = plan.coefficients, plan.dots
    tile = tiles[plan.route[p * (p + 1) // 2 + p]]
    take_back = load(coefficients[ALONG_LESSER, i, j, p])
    for row in range(start, stop):
        diagonal = weigh(load(tile[row, LESSER]), load(plan.band[_UNIT, row]))
        store(dots[row], add_product(load(dots[row]), take_back, conjugate(diagonal)))


@helper
def stored(plan: Sweep, tiles: Array, component: int, a: int, b: int) -> complex:
    """The value at the lags a ≤ b, from the tiles of one matrix element."""
    p, row = divmod(plan.newest - a, WIDTH)
    q, lane = divmod(plan.newest - b, WIDTH)
    return get(tiles[plan.route[p * (p + 1) // 2 + q], row, component], lane)


@helper
def correct_oldest_lags(
    plan: Sweep,
    tiles: Array,
    conjugate_tiles: Array,
    row: Array,
    scale: float,
    end_correction: Array,
    start_weights: Array,
    first_lag: int,
) -> None:
    """∫ K^< G^A over fewer than k intervals: replace Gregory's rule with the polynomial's."""
    size, order, last = tiles.shape[0], len(end_correction) - 1, plan.lags - 1
    for element in range(size**3):
        i, m, j = element // size**2, element // size % size, element % size
        for intervals in range(min(order, plan.lags - first_lag)):
            lag, total = last - intervals, 0j
            for node in range(order + 1):
                weight = start_weights[intervals, node]
                if node <= intervals:
                    weight -= 1 + end_correction[node] + end_correction[intervals - node]
                    advanced = stored(plan, conjugate_tiles[j, m], RETARDED, lag, last - node)
                    advanced = advanced.conjugate()
                else:
                    advanced = -stored(plan, tiles[m, j], RETARDED, last - node, lag)
                total += scale * weight * row[LESSER, last - node, i, m] * advanced
            line = plan.sums[ACROSS, i, j]
            write(line, plan.newest - lag, read(line, plan.newest - lag) + total)
