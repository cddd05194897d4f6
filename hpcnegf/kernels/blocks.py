"""Rectangles of a tile store as ordinary matrices [function, t, i, t′, j]."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.kernels.compiler import INT, TILES, complexes, helper, kernel, reals
from hpcnegf.kernels.lanes import PACK, WIDTH, get, load, put, store
from hpcnegf.kernels.tiles import slot_count, tile_index

_LANE = WIDTH - 1


@kernel(TILES, TILES, INT, INT, INT, reals(2), reals(5, writable=True))
def read_block(
    tiles: Array,
    conjugate_tiles: Array,
    component: int,
    first: int,
    second: int,
    weights: Array,
    out: Array,
) -> None:
    """The planes of weights·G from the steps (first, second) on. G(t, t′) is −G‡(t′, t)† above."""
    size, slots = tiles.shape[1], slot_count(tiles)
    height, width = weights.shape
    columns = _blocks(second, width)
    # Through a strip in the cache, so that main memory is both read and written in long runs.
    strip = np.zeros((2, size, len(columns), WIDTH), PACK)
    for k in range(out.shape[1]):
        for p in _blocks(first, height):
            below = range(columns.start, min(p + 1, columns.stop))
            above = range(max(p, columns.start), columns.stop)
            for i in range(size):
                for j in range(size):
                    own, mirrored = strip[0, j], strip[1, j]
                    _gather(tiles[k, i, j], slots, component, p, below, columns.start, own)
                    source = conjugate_tiles[k, j, i]
                    _gather(source, slots, component, p, above, columns.start, mirrored)
                    for q in above:
                        _mirror(mirrored[q - columns.start], own[q - columns.start], q == p)
                for t in _steps(p, first, height):
                    row = out[:, k, t - first, i]
                    _spread(strip[0], t & _LANE, second & _LANE, weights[t - first], row)


@helper
def _gather(
    tiles: Array, slots: int, component: int, p: int, blocks: range, first: int, out: Array
) -> None:
    for q in blocks:
        tile = tiles[tile_index(slots, p, q)]
        for row in range(WIDTH):
            store(out[q - first, row], load(tile[row, component]))


@helper
def _mirror(tile: Array, out: Array, on_diagonal: bool) -> None:
    for lane in range(WIDTH):
        for row in range(lane if on_diagonal else WIDTH):
            put(out[row], lane, -get(tile[lane], row).conjugate())


@helper
def _spread(strip: Array, row: int, first_lane: int, weights: Array, out: Array) -> None:
    size = len(strip)
    for s in range(len(weights)):
        block, lane = np.uint64((s + first_lane) // WIDTH), (s + first_lane) & _LANE
        for j in range(size):
            value, column = get(strip[j, block, np.uint64(row)], lane), np.uint64(s * size + j)
            real, imag = weights[s] * value.real, weights[s] * value.imag
            out[0, column], out[1, column], out[2, column] = real, imag, real + imag


@kernel(TILES, INT, INT, INT, complexes(5))
def write_block(tiles: Array, component: int, first: int, second: int, values: Array) -> None:
    """Set G(t′, t) = −values(t, t′)† for t ≤ t′, from the steps (first, second) on."""
    size, slots = tiles.shape[1], slot_count(tiles)
    for k in range(len(values)):
        for q in _blocks(second, values.shape[3]):
            for p in _blocks(first, values.shape[1]):
                index = tile_index(slots, p, q)
                for element in range(size * size):
                    i, j = divmod(element, size)
                    for s in _steps(q, second, values.shape[3]):
                        pack = tiles[k, j, i, index, s & _LANE, component]
                        for t in _steps(p, first, min(values.shape[1], s + 1 - first)):
                            value = values[k, np.uint64(t - first), i, s - second, j]
                            put(pack, t & _LANE, -value.conjugate())


@helper
def _blocks(first: int, count: int) -> range:
    return range(first // WIDTH, (first + count - 1) // WIDTH + 1)


@helper
def _steps(block: int, first: int, count: int) -> range:
    return range(max(block * WIDTH, first), min(block * WIDTH + WIDTH, first + count))
