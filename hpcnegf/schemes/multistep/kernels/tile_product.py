"""Matrix products of 8×8 tiles, each an array of 8 packs, at the processor's peak rate."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import helper, inlined
from hpcnegf.numerics.compiled.lanes import (
    WIDTH,
    add_product,
    get,
    load,
    prefetch,
    splat,
    store,
)

_TILES_AHEAD = 3


@helper
def add_products(total: Array, left: Array, right: Array) -> None:
    """total += Σ_n left[n] @ right[n], for tiles. The sums stay in registers throughout."""
    upper, lower = _load_rows(total), _load_rows(total[4:])
    for n in range(len(left)):
        for s in range(WIDTH):
            prefetch(np.int64(left[n, s:].ctypes.data) + _TILES_AHEAD * left.strides[0])
            values = load(right[n, s])
            upper = _add_to_rows(upper, left[n], s, values)
            lower = _add_to_rows(lower, left[n, 4:], s, values)
    for row in range(4):
        store(total[row], upper[row])
        store(total[row + 4], lower[row])


@inlined
def _load_rows(tile: Array) -> tuple[Any, ...]:
    return load(tile[0]), load(tile[1]), load(tile[2]), load(tile[3])


@inlined
def _add_to_rows(rows: tuple[Any, ...], factors: Array, s: int, values: Any) -> tuple[Any, ...]:
    return (
        add_product(rows[0], splat(get(factors[0], s)), values),
        add_product(rows[1], splat(get(factors[1], s)), values),
        add_product(rows[2], splat(get(factors[2], s)), values),
        add_product(rows[3], splat(get(factors[3], s)), values),
    )
