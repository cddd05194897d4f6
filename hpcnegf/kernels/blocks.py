"""Rectangles of a tile store as ordinary matrices [function, t, i, t′, j]."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.kernels.compiler import INT, TILES, complexes, helper, kernel, reals
from hpcnegf.kernels.lanes import WIDTH, get, put
from hpcnegf.kernels.tiles import slot_count, tile_index

_LANE = WIDTH - 1


@kernel(TILES, TILES, INT, INT, INT, reals(2), complexes(5, writable=True))
def read_block(
    tiles: Array,
    conjugate_tiles: Array,
    component: int,
    first: int,
    second: int,
    weights: Array,
    out: Array,
) -> None:
    """weights·G from the steps (first, second) on. Above the diagonal, G is −G‡(t′, t)†."""
    size, slots = tiles.shape[1], slot_count(tiles)
    for k in range(len(out)):
        for p in _blocks(first, out.shape[1]):
            for q in _blocks(second, out.shape[3]):
                index = tile_index(slots, p, q)
                for element in range(size * size):
                    i, j = divmod(element, size)
                    below, above = tiles[k, i, j, index], conjugate_tiles[k, j, i, index]
                    for t in _steps(p, first, out.shape[1]):
                        row, factors = out[k, t - first, i], weights[t - first]
                        for s in _steps(q, second, out.shape[3]):
                            if s <= t:
                                value = get(below[t & _LANE, component], s & _LANE)
                            else:
                                value = -get(above[s & _LANE, component], t & _LANE).conjugate()
                            column = np.uint64(s - second)
                            factor = factors[column]
                            row[column, j] = complex(factor * value.real, factor * value.imag)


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
