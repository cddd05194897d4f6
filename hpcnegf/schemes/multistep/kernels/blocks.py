"""Rectangles of a tile store as ordinary matrices [function, t, i, t′, j]."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    INT,
    TILES,
    complexes,
    helper,
    inlined,
    kernel,
    reals,
)
from hpcnegf.numerics.compiled.lanes import PACK, WIDTH, get, put
from hpcnegf.schemes.multistep.kernels.tiles import (
    blocks_of,
    continued_retarded,
    copy_tile,
    mirror,
    slot_count,
    steps_in,
    tile_index,
)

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
    columns = blocks_of(second, width)
    # Through a strip in the cache, so that main memory is both read and written in long runs.
    strip = np.zeros((2, size, len(columns), WIDTH), PACK)
    for k in range(out.shape[1]):
        for p in blocks_of(first, height):
            below = range(columns.start, min(p + 1, columns.stop))
            above = range(max(p, columns.start), columns.stop)
            for i in range(size):
                for j in range(size):
                    own, mirrored = strip[0, j], strip[1, j]
                    _gather(tiles[k, i, j], slots, component, p, below, columns.start, own)
                    source = conjugate_tiles[k, j, i]
                    _gather(source, slots, component, p, above, columns.start, mirrored)
                    for q in above:
                        mirror(mirrored[q - columns.start], own[q - columns.start], q == p)
                for t in steps_in(p, first, height):
                    row = out[:, k, t - first, i]
                    _spread(strip[0], t & _LANE, second & _LANE, weights[t - first], row)


@helper
def _gather(
    tiles: Array, slots: int, component: int, p: int, blocks: range, first: int, out: Array
) -> None:
    for q in blocks:
        copy_tile(tiles[tile_index(slots, p, q)], component, out[q - first])


@helper
def _spread(strip: Array, row: int, first_lane: int, weights: Array, out: Array) -> None:
    size = len(strip)
    for j in range(size):
        for block in range(strip.shape[1]):
            pack, first = strip[j, block, row], block * WIDTH - first_lane
            if 0 <= first <= len(weights) - WIDTH:
                for lane in range(WIDTH):
                    _set_planes(out, weights, first + lane, size, j, get(pack, lane))
            else:
                for s in range(max(first, 0), min(first + WIDTH, len(weights))):
                    _set_planes(out, weights, s, size, j, get(pack, s - first))


@inlined
def _set_planes(out: Array, weights: Array, s: int, size: int, j: int, value: complex) -> None:
    weight, column = weights[np.uint64(s)], np.uint64(s * size + j)
    real, imag = weight * value.real, weight * value.imag
    out[0, column], out[1, column], out[2, column] = real, imag, real + imag


@kernel(TILES, TILES, INT, complexes(6, writable=True))
def read_near_diagonal(tiles: Array, conjugate_tiles: Array, first: int, out: Array) -> None:
    """out[function, t − first, a, b] = G^R(t − a, t − b), continued as in `read_block`.

    A time before 0 is read as 0.
    """
    size, slots = tiles.shape[1], slot_count(tiles)
    for k, n, a, b in np.ndindex(out.shape[:4]):
        t, s = max(first + n - a, 0), max(first + n - b, 0)
        index = tile_index(slots, t // WIDTH, s // WIDTH)
        for i in range(size):
            for j in range(size):
                tile, conjugate_tile = tiles[k, i, j, index], conjugate_tiles[k, j, i, index]
                out[k, n, a, b, i, j] = continued_retarded(tile, conjugate_tile, t, s)


@kernel(TILES, INT, INT, INT, complexes(5))
def write_block(tiles: Array, component: int, first: int, second: int, values: Array) -> None:
    """Set G(t′, t) = −values(t, t′)† for t ≤ t′, from the steps (first, second) on."""
    size, slots = tiles.shape[1], slot_count(tiles)
    for k in range(len(values)):
        for q in blocks_of(second, values.shape[3]):
            for p in blocks_of(first, values.shape[1]):
                index = tile_index(slots, p, q)
                for element in range(size * size):
                    i, j = divmod(element, size)
                    for s in steps_in(q, second, values.shape[3]):
                        pack = tiles[k, j, i, index, s & _LANE, component]
                        for t in steps_in(p, first, min(values.shape[1], s + 1 - first)):
                            value = values[k, np.uint64(t - first), i, s - second, j]
                            put(pack, t & _LANE, -value.conjugate())
