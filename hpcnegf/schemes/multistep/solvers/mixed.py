"""The terms of a convolution that involve the imaginary branch.

    (A∗B)^⌉(t, τ) = ∫ dt̄ A^R(t, t̄) B^⌉(t̄, τ) + ∫ dτ̄ A^⌉(t, τ̄) B^M(τ̄ − τ)
    (A∗B)^<(t, t′) = … + iξ ∫ dτ A^⌉(t, β − τ) B‡^⌉(t′, τ)†

A mixed *row* is an array [..., orbital, τ, orbital], as the containers store it.
"""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.numerics.axis import ImaginaryAxis, reflect
from hpcnegf.schemes.multistep.tile_store import TileStore

_CACHED_NUMBERS = 30_000
_SLAB = 32
"""Functions convolved at once. Each may need a matrix of nodes² meanwhile."""


def over_real_time(weighted: Array, rows: Array) -> Array:
    """Σ_t weighted[..., t] · rows[..., t], for matrices and mixed rows."""
    steps, size, nodes, _ = rows.shape[-4:]
    left = weighted.swapaxes(-3, -2).reshape(*weighted.shape[:-3], size, steps * size)
    matrix = rows.reshape(*rows.shape[:-4], 1, steps * size, nodes * size)
    vectors = np.ascontiguousarray(left)[..., None, :]
    first, *others = (vectors[..., part] @ matrix[..., part, :] for part in _in_cache(matrix, size))
    total = sum(others, first)[..., 0, :]
    return total.reshape(*total.shape[:-1], nodes, size)


def over_imaginary_time(row: Array, B: TileStore, share: slice = slice(None)) -> Array:
    """∫ dτ̄ A^⌉(t, τ̄) B^M(τ̄ − τ), from a row [..., function] of A."""
    backward = reflect(row.swapaxes(-3, -2))
    if B.batch is None:
        result = B.convolver(range(1))(backward)
    else:
        result = B.axis.convolve(backward, B.require_matsubara()[share], B.statistics)
    return reflect(result).swapaxes(-3, -2)


def each_over_imaginary_time(rows: Array, B: TileStore, share: slice) -> Array:
    """The same at step after step, where each function of B has a row of its own."""
    backward, functions = reflect(rows.swapaxes(-3, -2)), range(B.count)[share]
    parts = [
        B.convolver(functions[first : first + _SLAB])(backward[first : first + _SLAB])
        for first in range(0, len(functions), _SLAB)
    ]
    return reflect(np.concatenate(parts)).swapaxes(-3, -2)


def weigh_reflected(axis: ImaginaryAxis, rows: Array) -> Array:
    """The rows at β − τ, weighed for an integral over τ."""
    return axis.weigh(reflect(rows.swapaxes(-3, -2))).swapaxes(-3, -2)


def lesser_term(axis: ImaginaryAxis, statistics: int, row: Array, rows: Array) -> Array:
    """[..., t′]: the share of the imaginary branch in (A∗B)^<, from a row of A and rows of B‡."""
    steps, size, nodes, _ = rows.shape[-4:]
    vectors = np.ascontiguousarray(weigh_reflected(axis, row).conj())
    vectors = vectors.reshape(*vectors.shape[:-2], nodes * size, 1)
    matrix = rows.reshape(*rows.shape[:-4], 1, steps * size, nodes * size)
    total = np.concatenate([matrix[..., part, :] @ vectors for part in _in_cache(matrix, size)], -2)
    total = total.reshape(*total.shape[:-2], steps, size).swapaxes(-3, -2)
    return 1j * statistics * total.conj()


def _in_cache(matrix: Array, vectors: int) -> list[slice]:
    """Runs of rows that stay in the cache while they meet one vector after the other.

    For so few vectors that is several times faster than a matrix product, which copies them all.
    """
    count, width = matrix.shape[-2:]
    length = count if vectors == 1 else max(_CACHED_NUMBERS // width, 1)
    return [slice(start, start + length) for start in range(0, count, length)]


def mixed_rows(A: TileStore, user: TileStore) -> Array:
    """All mixed rows of A, which `user` cannot do without."""
    if A.mixed is None:
        raise InputError(f"{user} has a mixed component at this step, but {A} has none.")
    return A.mixed
