"""The memory integrals of one time slice, in a single pass over the store.

With X(a, b) at the steps (n − a, n − b), and the newest slice of a kernel K:

    (K∗G)^R(0, j) = ∫ K^R(0, l) G^R(l, j)
    (K∗G)^<(0, j) = ∫ K^R(0, l) G^<(l, j) + ∫ K^<(0, l) G^R(j, l)†

Each stored row l therefore adds a multiple of itself to the slice ("along"), and through
G^<(b, l) = −G^<(l, b)† gives one dot product to the lag l ("across").
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import helper
from hpcnegf.numerics.compiled.lanes import (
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
from hpcnegf.schemes.multistep.kernels.plan import (
    ACROSS,
    ACROSS_LESSER,
    ACROSS_RETARDED,
    ALONG_LESSER,
    ALONG_RETARDED,
    BAND_ACROSS,
    BAND_ALONG,
    BEFORE,
    SUM_KINDS,
    UNIT,
    Sweep,
    clear,
    clear_sums,
    of_step,
    read,
    stored,
    write,
)
from hpcnegf.schemes.multistep.kernels.tiles import LESSER, RETARDED

_TILES_IN_CACHE = 128
# In bytes. The processor drops requests while it is busy, so each is made twice.
FAR_AHEAD, AHEAD = 16384, 6144


@helper
def sweep(plan: Sweep, tiles: Array) -> None:
    """Set `plan.sums` from one function's tiles. Each is fetched once for all steps of the plan."""
    clear_sums(plan)
    _sweep(plan, tiles, plan.visits[: plan.ready * (plan.ready + 1) // 2], 0, plan.ready)


@helper
def finish_sweep(plan: Sweep, tiles: Array) -> None:
    """Add the block that was not ready, for one step."""
    visits = plan.visits[plan.ready * (plan.ready + 1) // 2 :]
    _sweep(plan, tiles, visits, plan.ready, len(plan.route))


@helper
def _sweep(plans: Sweep, tiles: Array, visits: Array, first_block: int, end_block: int) -> None:
    """Stale values drop out, by their coefficients."""
    size, steps = len(tiles), len(plans.sums) // SUM_KINDS
    for m in range(size):
        for j in range(size):
            for first in range(0, len(visits), _TILES_IN_CACHE):
                run = visits[first : first + _TILES_IN_CACHE]
                for n in range(steps):
                    plan = of_step(plans, n)
                    for i in range(size):
                        is_cold = first_block == n == i == 0
                        _sweep_tiles(plan, tiles[m, j], run, i, m, j, is_cold)
                        _sweep_band(plan, tiles[m, j], run, i, m, j)
        for line in range(steps * size):
            across = plans.sums[line // size * SUM_KINDS + ACROSS, line % size, m]
            for p in range(first_block, end_block):
                for row in range(WIDTH):
                    put(across[p], row, sum_lanes(load(plans.dots[line, p, row])))
                clear(plans.dots[line, p])


@helper
def _sweep_tiles(
    plan: Sweep, tiles: Array, visits: Array, i: int, m: int, j: int, is_cold: bool
) -> None:
    """Tiles of G_mj, for row i of the kernel. Nearly all of a run's time is spent here.

    It keeps up with main memory only as long as it is this bare and reads in ascending order.
    """
    along_retarded = plan.coefficients[ALONG_RETARDED, i, m]
    along_lesser = plan.coefficients[ALONG_LESSER, i, m]
    across_retarded = plan.coefficients[ACROSS_RETARDED, i, j]
    across_lesser = plan.coefficients[ACROSS_LESSER, i, j]
    retarded_sums, lesser_sums = plan.sums[RETARDED, i, j], plan.sums[LESSER, i, j]
    for visit in range(len(visits)):
        tile, p, q = tiles[visits[visit, 0]], visits[visit, 1], visits[visit, 2]
        for_retarded, for_lesser = load(across_retarded[q]), load(across_lesser[q])
        retarded_sum, lesser_sum = load(retarded_sums[q]), load(lesser_sums[q])
        dots = plan.dots[i, p]
        for row in range(WIDTH):
            if is_cold:
                prefetch_row(tile[row], FAR_AHEAD)
            retarded, lesser = load(tile[row, RETARDED]), load(tile[row, LESSER])
            retarded_sum = add_product(retarded_sum, splat(get(along_retarded[p], row)), retarded)
            lesser_sum = add_product(lesser_sum, splat(get(along_lesser[p], row)), lesser)
            dot = add_product(load(dots[row]), for_retarded, conjugate(retarded))
            store(dots[row], add_product(dot, for_lesser, conjugate(lesser)))
            if is_cold:
                prefetch_row(tile[row], AHEAD)
        store(retarded_sums[q], retarded_sum)
        store(lesser_sums[q], lesser_sum)


@helper
def prefetch_row(row: Array, ahead: int) -> None:
    for component in range(2):
        prefetch(np.int64(row.ctypes.data) + ahead + component * row.itemsize)


@helper
def _sweep_band(plan: Sweep, tiles: Array, visits: Array, i: int, m: int, j: int) -> None:
    """Gregory's correction at t̄ = t′."""
    for visit in range(len(visits)):
        p, q = np.int64(visits[visit, 1]), np.int64(visits[visit, 2])
        if p - q > BEFORE:
            continue
        tile, dots = tiles[visits[visit, 0]], plan.dots[i, p]
        along = plan.coefficients[BAND_ALONG, i, m, p]
        across = load(plan.coefficients[BAND_ACROSS, i, j, q])
        total = load(plan.sums[RETARDED, i, j, q])
        for row in range(WIDTH):
            retarded = weigh(load(tile[row, RETARDED]), load(plan.band[p - q, row]))
            total = add_product(total, splat(get(along, row)), retarded)
            store(dots[row], add_product(load(dots[row]), across, conjugate(retarded)))
        store(plan.sums[RETARDED, i, j, q], total)
        if p == q:
            take_back_diagonal(plan, tile, dots, p, i, j)


@helper
def take_back_diagonal(plan: Sweep, tile: Array, dots: Array, p: int, i: int, j: int) -> None:
    """G^<(t, t) has been counted both along and across."""
    take_back = load(plan.coefficients[ALONG_LESSER, i, j, p])
    for row in range(WIDTH):
        diagonal = weigh(load(tile[row, LESSER]), load(plan.band[UNIT, row]))
        store(dots[row], add_product(load(dots[row]), take_back, conjugate(diagonal)))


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
