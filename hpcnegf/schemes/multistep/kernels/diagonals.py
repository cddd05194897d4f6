"""The sum over the mean time that turns a two-time function under a probe into one of the lag."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INT, TILES, complexes, helper, kernel, reals
from hpcnegf.numerics.compiled.lanes import (
    PACK,
    WIDTH,
    add_product,
    get,
    load,
    put,
    splat,
    store,
    weigh,
)
from hpcnegf.schemes.multistep.kernels.tiles import row_blocks, slot_count, tile_index


@kernel(TILES, INT, reals(1), complexes(2, writable=True), INT)
def add_probed_lesser(tiles: Array, newest: int, envelope: Array, out: Array, part: int) -> None:
    """out[function, b − a] += envelope[a]·envelope[b]·tr G^<(newest − a, newest − b), a ≤ b.

    Tiles that are equally far from the diagonal hold the same lags in the same places. So they are
    summed whole, and only their sums are sorted by lag. `part` is LESSER, or RETARDED for G^R.
    """
    probed = row_blocks(newest, len(envelope))
    first, blocks = probed.start, len(probed)
    weights = np.zeros(blocks, PACK)  # zero outside the probe, where the store is stale
    for age in range(len(envelope)):
        block, lane = divmod(newest - age - first * WIDTH, WIDTH)
        put(weights[block], lane, envelope[age])
    sums = np.zeros((blocks, WIDTH), PACK)
    for k in range(len(tiles)):
        for orbital in range(tiles.shape[1]):
            _sum_tiles(tiles[k, orbital, orbital], slot_count(tiles), first, weights, sums, part)
        _empty_by_lag(sums, out[k])


@helper
def _sum_tiles(
    tiles: Array, slots: int, first: int, weights: Array, sums: Array, part: int
) -> None:
    for p in range(len(weights)):
        for q in range(p + 1):
            tile, second = tiles[tile_index(slots, first + p, first + q)], load(weights[q])
            for row in range(WIDTH):
                values = weigh(load(tile[row, part]), second)
                total = add_product(load(sums[p - q, row]), splat(get(weights[p], row)), values)
                store(sums[p - q, row], total)


@helper
def _empty_by_lag(sums: Array, out: Array) -> None:
    for distance in range(len(sums)):
        for row in range(WIDTH):
            for lane in range(WIDTH):
                lag = distance * WIDTH + row - lane
                if 0 <= lag < len(out):
                    out[lag] += get(sums[distance, row], lane)
            store(sums[distance, row], splat(0j))
