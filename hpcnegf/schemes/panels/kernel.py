"""The rows of the newest panel, for a batch of functions: where a propagation spends its time.

A panel has p nodes, so for d orbitals a *tile* between two panels is a q×q matrix, q = p·d, whose
index is (node, orbital). `tiles[place, function]` holds the retarded and the lesser tile, and
`places[i, j]` is the place of the panels i ≥ j, counted from the oldest in the window. The lesser
tiles with i < j follow from L(j, i) = −L(i, j)†, and the advanced ones from A(j, i) = R(i, j)†.

Each column y of the new rows solves  operator·y = history + entry·(y at the old edge) + source.
An axis of functions has the length 1 where one array serves them all.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.lanes import WIDTH
from hpcnegf.parallel.threads import deal_out, share_out
from hpcnegf.schemes.panels.loops.inverse import invert_operators
from hpcnegf.schemes.panels.loops.packed import empty_tiles
from hpcnegf.schemes.panels.loops.rows import solve_new_rows
from hpcnegf.schemes.panels.loops.sums import add_weighted


def invert(base: Array, local: Array, count: int) -> Array:
    """[function, q, q]: the inverse of base[function] less the d×d blocks local[function, node].

    A singular matrix gives NaN.
    """
    _, nodes, d, _ = local.shape
    q = nodes * d
    base, local = _for_each(count, base, q, q), _for_each(count, local, nodes, d, d)
    inverse = np.empty((count, q, q), complex)

    def work(start: int, stop: int) -> None:
        pivots = np.empty(q, np.int64)
        invert_operators(inverse, base, local, empty_tiles(q), pivots, start, stop)

    share_out(count, work, multiplications=4 * count * q**3)
    return inverse


def solve_rows(
    tiles: Array,
    places: Array,
    inverse: Array,
    kernel: Array,
    entry: Array,
    edge: Array,
    corner: Array,
    retarded_source: Array,
    lesser_source: Array,
    is_paired: bool = False,
) -> Array:
    """Write the tiles of the last panel in `places`, and return L(new nodes, old edge).

    With n the number of columns in the window, the new panel included:

    inverse          [function, q, q], from `invert`
    kernel           [function, K^R·W or K^<·W, q, n]; the last tile of K^R is not read
    entry            [q, d]
    edge             [function, R or L, d, n − q]: the row at the old edge
    corner           [function, d, d]: L at the old edge and the old edge
    retarded_source  [function, q, m], for the last m = q or n columns
    lesser_source    [function, q, n + d], with the old edge last; or with no columns at all
    is_paired        whether the 2×2 functions and the kernel all have X^> = σ_y X^<* σ_y
    """
    count, q, d, panels = tiles.shape[1], tiles.shape[-1], entry.shape[1], len(places)
    n = panels * q
    inverse, kernel = _for_each(count, inverse, q, q), _for_each(count, kernel, 2, q, n)
    groups, used = _structure(kernel, d)
    if groups > 1:
        inverse = inverse[..., np.arange(q).reshape(-1, d).T.ravel()]
    inputs = (
        np.asarray(places, np.int64),
        inverse,
        kernel,
        np.asarray(entry, complex).reshape(q, d),
        _for_each(count, edge, 2, d, n - q),
        _for_each(count, corner, d, d),
        _for_each(count, retarded_source, q, q if retarded_source.shape[-1] == q else n),
        _for_each(count, lesser_source, q, n + d if lesser_source.shape[-1] else 0),
    )
    at_edge = np.empty((count, q, d), complex)

    def work(start: int, stop: int) -> None:
        rows, singles = (
            empty_tiles(q, 6 if is_paired and groups == 1 else 4, panels),
            empty_tiles(q, 3),
        )
        solve_new_rows(tiles, at_edge, *inputs, rows, singles, groups, used, start, stop)

    deal_out(count, work, multiplications=8 * count * q * n * n)
    return at_edge


def weighted_rows(tiles: Array, places: Array, weights: Array) -> Array:
    """[panel, R or L, q, q]: Σ_k weights[k]·tiles[place, k] for each of these places.

    The weights are real.
    """
    count, q = tiles.shape[1], tiles.shape[-1]
    places, weights = np.asarray(places, np.int64), np.asarray(weights, float).reshape(count)
    numbers = tiles.view(float).reshape(len(tiles), count, 4 * q * q)
    sums = np.zeros((len(places), 4 * q * q))

    def work(start: int, stop: int) -> None:
        add_weighted(sums[start:stop], numbers, places[start:stop], weights)

    # The threads share the places, not the functions, so that each sum keeps its order.
    share_out(len(places), work, multiplications=count * sums.size)
    return sums.view(complex).reshape(len(places), 2, q, q)


def _structure(kernel: Array, d: int) -> tuple[int, int]:
    """The `groups` of `loops/symmetric.py`, and how many are `used`."""
    count, _, q, n = kernel.shape
    if count != 1 or q // d % WIDTH:
        return 1, 1
    by_orbitals = kernel.reshape(-1, d, n // d, d)
    if by_orbitals[-1, -1, -1, 0]:  # the usual case, at a glance
        return 1, 1
    is_filled = np.any(np.any(by_orbitals, axis=0), axis=1)
    if np.count_nonzero(is_filled) > is_filled.trace():
        return 1, 1
    return d, int(np.flatnonzero(is_filled.diagonal()).max(initial=-1)) + 1


def _for_each(count: int, array: Array, *shape: int) -> Array:
    """The array as complex numbers. Compiled loops check no bounds, so its shape must be right."""
    if array.shape[1:] != shape or len(array) not in (1, count):
        raise ValueError(f"Expected {shape} for 1 or {count} functions, but got {array.shape}.")
    return np.asarray(array, complex)
