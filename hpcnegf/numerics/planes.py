"""Large complex matrix products as three real ones, where BLAS takes four.

The *planes* of a matrix are an array [3, ..., row, column]: its real part, its imaginary part and
their sum. Planes multiply with `@`, such products add up, and `join` makes them complex again.
"""

import numpy as np

from hpcnegf.arrays import Array

_STRIP = 96
"""Narrower strips of a triangle hold fewer zeros, but BLAS is slower on them."""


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
    total = left[..., : shift + _STRIP] @ right[..., : shift + _STRIP, :]
    for start in range(_STRIP, right.shape[-1], _STRIP):
        rows = slice(shift + start, shift + start + _STRIP)
        total[..., start:] += left[..., rows] @ right[..., rows, start:]
    return total
