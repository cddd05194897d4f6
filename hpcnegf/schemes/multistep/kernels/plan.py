"""What a pass over the tiles needs: its route, its coefficients and room for its sums.

A *line* is a slice in the order of the store: packs [..., block], whose lane x counts steps
from the start of the oldest block in the window.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import allocating_helper, helper, inlined
from hpcnegf.numerics.compiled.lanes import PACK, WIDTH, get, put, splat, store
from hpcnegf.schemes.multistep.kernels.tiles import (
    LESSER,
    RETARDED,
    row_blocks,
    slot_count,
    tile_of_slots,
)

# The lines of coefficients. Gregory's weights are 1 plus a correction near each end. The
# corrections at the window's edges are part of the first four; that at t̄ = t′ moves with the
# lag, and is the band of the diagonal tiles.
ALONG_RETARDED, ALONG_LESSER, ACROSS_RETARDED, ACROSS_LESSER, BAND_ALONG, BAND_ACROSS = range(6)
# The lines of sums.
ACROSS = 2
_COEFFICIENT_KINDS, SUM_KINDS = 6, 3
# The band weights: of the diagonal tile, of the one before it, and the unit matrix.
_DIAGONAL, BEFORE, UNIT = range(3)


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
    size, slots, window = tiles.shape[1], slot_count(tiles), row_blocks(step, lags)
    first_block, blocks = window.start, len(window)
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
                route[p, q] = visits[place, 0] = tile_of_slots(slot, other)
                visits[place, 1], visits[place, 2] = p, q
                visit += p < ready
    band = new_packs(1, 1, 3, WIDTH)[0, 0]
    for row in range(WIDTH):
        put(band[UNIT, row], row, 1.0)
        for lag in range(len(end_correction)):
            tile = _DIAGONAL if lag <= row else BEFORE
            put(band[tile, row], (row - lag) % WIDTH, end_correction[lag])
    coefficients = new_packs(steps * _COEFFICIENT_KINDS, size, size, blocks)
    sums = new_packs(steps * SUM_KINDS, size, size, blocks)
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
        plan.sums[n * SUM_KINDS : (n + 1) * SUM_KINDS],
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
def stored(plan: Sweep, tiles: Array, component: int, a: int, b: int) -> complex:
    """The value at the lags a ≤ b, from the tiles of one matrix element."""
    p, row = _split(plan.newest - a)
    q, lane = _split(plan.newest - b)
    return get(tiles[plan.route[p, q], row, component], lane)
