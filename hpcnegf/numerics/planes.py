"""Large complex matrix products as three real ones, where BLAS takes four.

The *planes* of a matrix are an array [3, ..., row, column]: its real part, its imaginary part and
their sum. Planes multiply with `@`, such products add up, and `join` makes them complex again.
"""

import numpy as np

from hpcnegf.arrays import Array

_STRIP = 192
"""Narrower strips of a triangle hold fewer zeros, but BLAS is slower on them."""


def split(values: Array, out: Array | None = None) -> Array:
    planes = np.empty((3, *values.shape)) if out is None else out
    planes[0], planes[1] = values.real, values.imag
    np.add(planes[0], planes[1], out=planes[2])
    return planes


def join(products: Array) -> Array:
    result = np.empty(products.shape[1:], complex)
    np.subtract(products[0], products[1], out=result.real)
    np.subtract(products[2], products[0] + products[1], out=result.imag)
    return result


def times_upper(left: Array, right: Array, shift: int) -> Array:
    """left @ right, where `right` is zero wherever row > column + shift."""
    width = right.shape[-1]
    out = np.empty((*np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), left.shape[-2], width))
    for start in range(0, width, _STRIP):
        rows, columns = slice(start + _STRIP + shift), slice(start, start + _STRIP)
        np.matmul(left[..., rows], right[..., rows, columns], out=out[..., columns])
    return out
