"""Inverses of many small matrices, by Gauss-Jordan elimination on packed tiles."""

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import INT, complexes, helper, kernel, packs, strided
from hpcnegf.numerics.compiled.lanes import WIDTH, add_product, get, load, put, splat, store
from hpcnegf.schemes.panels.loops.packed import own, pack, unpack


@helper
def _largest_from(row: Array, lane: int, first: int) -> int:
    best, largest = first, 0.0
    for column in range(first, len(row)):
        number = get(row[column], lane)
        size = abs(number.real) + abs(number.imag)
        if size > largest:
            best, largest = column, size
    return best


@helper
def _reciprocal(number: complex) -> complex:
    """NaN for zero, where numba's complex division would raise an exception."""
    scale = 1.0 / (abs(number.real) + abs(number.imag))
    x, y = scale * number.real, scale * number.imag
    return complex(x, -y) * (scale / (x * x + y * y))


@helper
def _eliminate(tile: Array, factors: Array, k: int, pivot: int) -> None:
    """Swap columns k and `pivot`, clear row k with column k, and keep the inverse's row there."""
    home, lane = k // WIDTH, k % WIDTH
    for band in range(len(tile)):
        lanes = load(tile[band, pivot])
        store(tile[band, pivot], load(tile[band, k]))
        store(tile[band, k], lanes)
    for column in range(len(factors)):
        factors[column] = -get(tile[home, column], lane)
        put(tile[home, column], lane, 1 + 0j if column == k else 0j)
    reciprocal = splat(_reciprocal(-factors[k]))
    for band in range(len(tile)):
        lanes = add_product(splat(0j), load(tile[band, k]), reciprocal)
        for column in range(len(factors)):
            target = tile[band, column]
            store(target, add_product(load(target), lanes, splat(factors[column])))
        store(tile[band, k], lanes)


@kernel(
    *(complexes(3, writable=True), strided(3), strided(4), packs(2), INT[::1], INT, INT),
    uses_lanes=True,
)
def invert_operators(
    inverses: Array, bases: Array, blocks: Array, tile: Array, pivots: Array, start: int, stop: int
) -> None:
    """As `kernel.invert`, for the functions from `start` to `stop`."""
    q, d = len(pivots), blocks.shape[-1]
    for f in range(start, stop):
        inverse, local = inverses[f], own(blocks, f)
        pack(tile, own(bases, f), 0, 1.0)
        for node in range(len(local)):
            for i in range(d):
                row = node * d + i
                for j in range(d):
                    target = tile[row // WIDTH, node * d + j]
                    put(target, row % WIDTH, get(target, row % WIDTH) - local[node, i, j])
        for k in range(q):
            pivots[k] = _largest_from(tile[k // WIDTH], k % WIDTH, k)
            _eliminate(tile, inverse[0], k, pivots[k])  # the result's room is still free
        unpack(inverse, tile)
        for k in range(q - 1, -1, -1):  # swapping columns has swapped the inverse's rows
            for j in range(q if pivots[k] != k else 0):
                inverse[k, j], inverse[pivots[k], j] = inverse[pivots[k], j], inverse[k, j]
