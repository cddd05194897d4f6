"""Array types and operations on stacks of d×d matrices, which every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def dagger(matrices: Array) -> Array:
    """The adjoint of each matrix in the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def trace(matrices: Array) -> Array:
    return matrices.trace(axis1=-2, axis2=-1)


def product(left: Array, right: Array) -> Array:
    """The matrix product of two stacks, where a 1×1 matrix stands for a multiple of unity."""
    if left.shape[-1] == 1 or right.shape[-1] == 1:
        return left * right
    return left @ right


def largest(values: Array) -> float:
    """The largest modulus; 0 for an empty array, NaN if there is one."""
    return float(np.abs(values).max(initial=0.0))


def share_of(values: Array, share: slice) -> Array:
    """Some functions of a batch, unless a single one serves them all."""
    return values if len(values) == 1 else values[share]
