"""The memory integrals of one time slice, in a single pass over the store.

With X(a, b) at the steps (n − a, n − b), and the newest slice of a kernel K:

    (K∗G)^R(0, j) = ∫ K^R(0, l) G^R(l, j)
    (K∗G)^<(0, j) = ∫ K^R(0, l) G^<(l, j) + ∫ K^<(0, l) G^R(j, l)†

Each stored row l therefore adds a multiple of itself to the slice ("along"), and through
G^<(b, l) = −G^<(l, b)† gives one dot product to the lag l ("across").

A *line* is a slice in the order of the store: packs [..., block], whose lane x counts steps
from the start of the oldest block in the window.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.kernels.compiler import allocating_helper, helper, inlined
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
from hpcnegf.kernels.tiles import LESSER, RETARDED, slot_count

# The lines of coefficients. Gregory's weights are 1 plus a correction near each end. The
# corrections at the window's edges are part of the first four; that at t̄ = t′ moves with the
# lag, and is the band of the diagonal tiles.
ALONG_RETARDED, ALONG_LESSER, ACROSS_RETARDED, ACROSS_LESSER, BAND_ALONG, BAND_ACROSS = range(6)
# The lines of sums.
ACROSS = 2
_COEFFICIENT_KINDS, _SUM_KINDS = 6, 3
# The band weights: of the diagonal tile, of the one before it, and the unit matrix.
_DIAGONAL, _BEFORE, _UNIT = range(3)
_TILES_IN_CACHE = 128
# In bytes. The processor drops requests while it is busy, so each is made twice.
FAR_AHEAD, AHEAD = 16384, 6144


class Sweep(NamedTuple):
    """What all functions of a batch share in one step, and their scratch space.

    A plan for several steps of one block has their lines and dots end to end; see `of_step`.
    """

    newest: int
    """The lane of lag 0."""
    lags: int
    route: Array
    """[p, q]: the tile between the blocks p ≥ q, which count from the oldest."""
    visits: Array
    """Rows (tile, p, q), by ascending tile. Unsigned, so that indexing is cheap."""
    ready: int
    """The blocks of rows that `sweep` takes. The visits to any other come last."""
    coefficients: Array
    """Lines [kind, i, j, block]."""
    band: Array
    sums: Array
    """Lines [RETARDED, LESSER or ACROSS, i, j, block]."""
    dots: Array
    """Packs [i, block, row]: the sums across, before their lanes are added up."""


@allocating_helper
def new_packs(a: int, b: int, c: int, d: int) -> Array:
    """Zeros that start on a cache line: numba aligns to half of one, which splits every load."""
    raw = np.zeros(a * b * c * d * 2 * WIDTH + WIDTH, np.float64)
    skip = -np.int64(raw.ctypes.data) // 8 % WIDTH
    return raw[skip : skip - WIDTH].view(PACK).reshape(a, b, c, d)


@allocating_helper
def plan_sweep(tiles: Array, step: int, lags: int, end_correction: Array, backlog: int) -> Sweep:
    """For one step or, with a `backlog`, for so many, whose own block is not ready."""
    size, slots, first_block = tiles.shape[1], slot_count(tiles), (step - lags + 1) // WIDTH
    blocks = step // WIDTH - first_block + 1
    steps, ready = max(backlog, 1), blocks - min(backlog, 1)
    route = np.zeros((blocks, blocks), np.uint32)
    visits, visit = np.zeros((blocks * (blocks + 1) // 2, 3), np.uint32), 0
    first_slot = first_block % slots
    for slot in range(slots):
        a = slot - first_slot + (slots if slot < first_slot else 0)
        for other in range(slot + 1 if a < blocks else 0):
            b = other - first_slot + (slots if other < first_slot else 0)
            if b < blocks:
                p, q = max(a, b), min(a, b)
                place = visit if p < ready else len(visits) - blocks + q
                route[p, q] = visits[place, 0] = slot * (slot + 1) // 2 + other
                visits[place, 1], visits[place, 2] = p, q
                visit += p < ready
    band = new_packs(1, 1, 3, WIDTH)[0, 0]
    for row in range(WIDTH):
        put(band[_UNIT, row], row, 1.0)
        for lag in range(len(end_correction)):
            tile = _DIAGONAL if lag <= row else _BEFORE
            put(band[tile, row], (row - lag) % WIDTH, end_correction[lag])
    coefficients = new_packs(steps * _COEFFICIENT_KINDS, size, size, blocks)
    sums = new_packs(steps * _SUM_KINDS, size, size, blocks)
    dots = new_packs(1, steps * size, blocks, WIDTH)[0]
    newest = step - first_block * WIDTH
    return Sweep(newest, lags, route, visits, ready, coefficients, band, sums, dots)


@inlined
def of_step(plan: Sweep, n: int) -> Sweep:
    """The part of a plan for the n-th of its steps."""
    size = plan.sums.shape[1]
    return Sweep(
        plan.newest + n,
        plan.lags,
        plan.route,
        plan.visits,
        plan.ready,
        plan.coefficients[n * _COEFFICIENT_KINDS : (n + 1) * _COEFFICIENT_KINDS],
        plan.band,
        plan.sums[n * _SUM_KINDS : (n + 1) * _SUM_KINDS],
        plan.dots[n * size : (n + 1) * size],
    )


@helper
def _split(lane: int) -> tuple[Any, Any]:
    """The block and the lane within it. Unsigned, they cost no tests for negative indices."""
    return np.uint64(lane) // np.uint64(WIDTH), np.uint64(lane) % np.uint64(WIDTH)


@helper
def read(line: Array, lane: int) -> complex:
    block, place = _split(lane)
    return get(line[block], place)


@helper
def write(line: Array, lane: int, value: complex) -> None:
    block, place = _split(lane)
    put(line[block], place, value)


@helper
def gregory(end_correction: Array, distance: int) -> float:
    """What Gregory's rule adds to the weight 1 at this distance from an end."""
    return end_correction[distance] if distance < len(end_correction) else 0.0


@helper
def clear(packs: Array) -> None:
    for index in range(len(packs)):
        store(packs[index], splat(0j))


@helper
def clear_sums(plan: Sweep) -> None:
    kinds, size = plan.sums.shape[:2]
    for kind in range(kinds):
        for i in range(size):
            for j in range(size):
                clear(plan.sums[kind, i, j])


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
            block, lane = _split(plan.newest - lag)
            along_lesser = (1 + near + far) * retarded + extra
            put(plan.coefficients[ALONG_RETARDED, i, j, block], lane, (1 + near) * retarded + extra)
            put(plan.coefficients[ALONG_LESSER, i, j, block], lane, along_lesser)
            put(plan.coefficients[ACROSS_RETARDED, i, j, block], lane, (1 + far) * lesser)
            put(plan.coefficients[ACROSS_LESSER, i, j, block], lane, -along_lesser)
            put(plan.coefficients[BAND_ALONG, i, j, block], lane, retarded)
            put(plan.coefficients[BAND_ACROSS, i, j, block], lane, lesser)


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
    size, steps = len(tiles), len(plans.sums) // _SUM_KINDS
    for m in range(size):
        for j in range(size):
            for first in range(0, len(visits), _TILES_IN_CACHE):
                run = visits[first : first + _TILES_IN_CACHE]
                for n in range(steps):
                    plan = of_step(plans, n)
                    for i in range(size):
                        _sweep_tiles(
                            plan, tiles[m, j], run, i, m, j, n + i == 0 and first_block == 0
                        )
                        _sweep_band(plan, tiles[m, j], run, i, m, j)
        for line in range(steps * size):
            across = plans.sums[line // size * _SUM_KINDS + ACROSS, line % size, m]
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
        if p - q > _BEFORE:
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
        diagonal = weigh(load(tile[row, LESSER]), load(plan.band[_UNIT, row]))
        store(dots[row], add_product(load(dots[row]), take_back, conjugate(diagonal)))


@helper
def stored(plan: Sweep, tiles: Array, component: int, a: int, b: int) -> complex:
    """The value at the lags a ≤ b, from the tiles of one matrix element."""
    p, row = _split(plan.newest - a)
    q, lane = _split(plan.newest - b)
    return get(tiles[plan.route[p, q], row, component], lane)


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
