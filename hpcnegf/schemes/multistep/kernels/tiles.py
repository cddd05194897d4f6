"""The store of the retarded and lesser components, G(t, t′) for t ≥ t′.

Steps are grouped in blocks of 8, and a *tile* holds the 8×8 values between two blocks. Blocks
take their turn in a ring of slots, and each pair of slots owns one tile. So the store is as large
as the triangle that the solvers read, and moving the window copies nothing.

A store is an array of packs [function, orbital, orbital, tile, row t, RETARDED or LESSER], whose
lanes are the t′. Values with t′ > t are zero. Values outside the window are stale, but finite.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import (
    FLAG,
    INT,
    TILES,
    complexes,
    helper,
    kernel,
    shared,
)
from hpcnegf.numerics.compiled.lanes import (
    CACHE_LINE,
    PACK,
    PACKS,
    WIDTH,
    get,
    load,
    prefetch,
    put,
    store,
)

RETARDED, LESSER = 0, 1


def allocate(functions: int, size: int, span: int, dtype: Any = np.complex128) -> Array:
    """A store of zeros for times that are at most `span` steps apart."""
    slots = -(-span // WIDTH) + 1
    shape = (functions, size, size, slots * (slots + 1) // 2, WIDTH, 2)
    return aligned(shape, PACKS[np.dtype(dtype).type])


def aligned(shape: tuple[int, ...], pack: np.dtype[Any] = PACK) -> Array:
    """Zero packs that start on a cache line."""
    raw = np.zeros(math.prod(shape) * pack.itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, pack, raw, -raw.ctypes.data % CACHE_LINE)


def in_double(tiles: Array) -> Array:
    return tiles if tiles.dtype.itemsize == PACK.itemsize else tiles.astype(PACK)


def row_starts(tiles: Array, step: int, lags: int) -> Array:
    """Where in one function's packs a row lies: for each element, the blocks from the oldest."""
    return _row_starts(tiles.shape[1], tiles.shape[3], step, lags)


@lru_cache(maxsize=1)  # every pass of a step asks again
def _row_starts(size: int, count: int, step: int, lags: int) -> Array:
    slots, newest = math.isqrt(2 * count), step // WIDTH
    indices = [tile_index(slots, newest, block) for block in row_blocks(step, lags)]
    return 2 * (WIDTH * np.add.outer(count * np.arange(size**2), indices).ravel() + step % WIDTH)


@helper
def slot_count(tiles: Array) -> int:
    return int(math.sqrt(2 * tiles.shape[-3]))


@shared
def tile_index(slots: int, block: int, other: int) -> int:
    return tile_of_slots(block % slots, other % slots)


@shared
def tile_of_slots(p: int, q: int) -> int:
    """Until the ring has turned, as on the contour, a block's slot is its number."""
    return p * (p + 1) // 2 + q if p >= q else q * (q + 1) // 2 + p


@shared
def blocks_of(first: int, count: int) -> range:
    """The blocks that hold so many steps from the first on."""
    return range(first // WIDTH, (first + count - 1) // WIDTH + 1)


@shared
def row_blocks(step: int, lags: int) -> range:
    """The blocks of t′ in the row at `step`."""
    return blocks_of(step - lags + 1, lags)


@helper
def steps_in(block: int, first: int, count: int) -> range:
    """Those of so many steps from the first on that lie in this block."""
    return range(max(block * WIDTH, first), min(block * WIDTH + WIDTH, first + count))


@helper
def copy_tile(tile: Array, component: int, out: Array) -> None:
    for row in range(WIDTH):
        store(out[row], load(tile[row, component]))


@helper
def mirror(tile: Array, out: Array, on_diagonal: bool) -> None:
    """Set `out` to −tile†; on the diagonal only its part with t < t′."""
    for lane in range(WIDTH):
        for row in range(WIDTH):  # a fixed length, so that it is unrolled
            if row < lane or not on_diagonal:
                put(out[row], lane, -get(tile[lane], row).conjugate())


@helper
def continued_retarded(tile: Array, conjugate_tile: Array, t: int, s: int) -> complex:
    """G^R_ij(t, s), which is −G‡^R_ji(s, t)* above the diagonal, from the tile of each."""
    if t >= s:
        return get(tile[t % WIDTH, RETARDED], s % WIDTH)
    return -get(conjugate_tile[s % WIDTH, RETARDED], t % WIDTH).conjugate()


@helper
def packed_index(lags: int, a: int, b: int) -> int:
    """Where `copy_rows` puts the times (newest − a, newest − b), a ≤ b < lags, of a triangle."""
    return a * lags - a * (a - 1) // 2 + b - a


@kernel(TILES, INT, INT, INT, complexes(5, writable=True), FLAG)
def copy_rows(
    tiles: Array, newest: int, reach: int, longest: int, rows: Array, to_store: bool
) -> None:
    """Between the store and rows[function, component, position, i, j], by lag and end to end.

    The rows are those of the steps newest, newest − 1, …, for as long as there are positions.
    Each has at most `longest` lags, and times within `reach` steps of the newest.
    """
    slots, size = slot_count(tiles), tiles.shape[1]
    for k in range(tiles.shape[0]):
        for element in range(size * size):
            i, j = divmod(element, size)
            position, step = 0, newest
            retarded, lesser = rows[k, RETARDED, :, i, j], rows[k, LESSER, :, i, j]
            while position < rows.shape[2]:
                oldest, slot = max(step - longest + 1, newest - reach), step // WIDTH % slots
                other = slot
                for block in range(step // WIDTH, oldest // WIDTH - 1, -1):
                    row = tiles[k, i, j, tile_of_slots(slot, other), step % WIDTH]
                    for component in range(2):  # the row of the step before
                        prefetch(np.int64(row.ctypes.data) + (component - 2) * tiles.itemsize)
                    first = block * WIDTH
                    for t in range(min(step, first + WIDTH - 1), max(oldest, first) - 1, -1):
                        at = np.uint64(position)
                        if to_store:
                            put(row[RETARDED], t - first, retarded[at])
                            put(row[LESSER], t - first, lesser[at])
                        else:
                            retarded[at] = get(row[RETARDED], t - first)
                            lesser[at] = get(row[LESSER], t - first)
                        position += 1
                    other = (other or slots) - 1
                step -= 1
