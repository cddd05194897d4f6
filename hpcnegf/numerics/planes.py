"""Large complex matrix products as three real ones, where BLAS takes four.

The *planes* of a matrix are an array [3, ..., row, column]: its real part, its imaginary part and
their sum. Planes multiply with `@`, such products add up, and `join` makes them complex again.
"""

import numpy as np

from hpcnegf.arrays import Array

_STRIP = 96
"""Narrower strips of a triangle hold fewer zeros, but BLAS is slower on them."""
_STRIPS_AT_ONCE = 6
"""The sums for so many stay in the cache."""


def split(values: Array, out: Array | None = None) -> Array:
    planes = np.empty((3, *values.shape)) if out is None else out
    planes[0], planes[1] = values.real, values.imag
    np.add(planes[0], planes[1], out=planes[2])
    return planes


def join(products: Array, out: Array | None = None) -> Array:
    """It spoils `products`."""
    result = np.empty(products.shape[1:], complex) if out is None else out
    np.subtract(products[0], products[1], out=result.real)
    products[2] -= products[0]
    np.subtract(products[2], products[1], out=result.imag)
    return result


def merge(planes: Array) -> Array:
    """The inverse of `split`."""
    values = np.empty(planes.shape[1:], complex)
    values.real, values.imag = planes[0], planes[1]
    return values


def times_upper(left: Array, right: Array, shift: int) -> Array:
    """left @ right, where `right` is zero wherever row > column + shift."""
    batch, width = np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), right.shape[-1]
    total = np.empty((*batch, left.shape[-2], width))
    for first in range(0, width, _STRIPS_AT_ONCE * _STRIP):
        columns = slice(first, first + _STRIPS_AT_ONCE * _STRIP)
        part, out, full = right[..., columns], total[..., columns], shift + first + _STRIP
        np.matmul(left[..., :full], part[..., :full, :], out=out)
        for start in range(_STRIP, out.shape[-1], _STRIP):
            rows = slice(full + start - _STRIP, full + start)
            out[..., start:] += left[..., rows] @ part[..., rows, start:]
    return total
