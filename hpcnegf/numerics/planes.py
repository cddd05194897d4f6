"""The *planes* of a matrix: an array [3, ..., row, column] of its real part, its imaginary part
and their sum. With them a complex product takes three real ones instead of four.
"""

import numpy as np

from hpcnegf.arrays import Array


def split(values: Array) -> Array:
    planes = np.empty((3, *values.shape))
    planes[0], planes[1] = values.real, values.imag
    np.add(planes[0], planes[1], out=planes[2])
    return planes


def merge(planes: Array) -> Array:
    """The inverse of `split`."""
    values = np.empty(planes.shape[1:], complex)
    values.real, values.imag = planes[0], planes[1]
    return values
