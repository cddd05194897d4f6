"""Products and eigenvectors of many matrices. For 2×2, calling BLAS costs more than the work."""

import numpy as np

from hpcnegf.arrays import Array

_MANY = 1024
"""Entries, below which the several steps of a formula take longer."""


def times(a: Array, b: Array) -> Array:
    """a @ b, for complex stacks of the same shape."""
    if a.shape[-2:] != (2, 2) or a.size < _MANY:
        return a @ b
    found = np.empty(a.shape, complex)
    for i, j in (0, 0), (0, 1), (1, 0), (1, 1):
        np.add(a[..., i, 0] * b[..., 0, j], a[..., i, 1] * b[..., 1, j], out=found[..., i, j])
    return found


def eigh(H: Array) -> tuple[Array, Array]:
    """As numpy's, for H[k], but for the phases of the vectors."""
    if H.shape[-1] != 2:
        return np.linalg.eigh(H)
    first, second, coupling = H[:, 0, 0].real, H[:, 1, 1].real, H[:, 1, 0]
    split, size = (first - second) / 2, np.abs(coupling)
    angle, phase = np.arctan2(size, split) / 2, np.exp(1j * np.angle(coupling))
    cos, sin = np.cos(angle), np.sin(angle)
    levels = (first + second)[:, None] / 2 + np.hypot(split, size)[:, None] * [-1, 1]
    return levels, np.stack([-sin, cos, phase * cos, phase * sin], axis=1).reshape(H.shape)
