"""Short marks by which a resumed run recognises its lattice and field."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest


def exact_mark(*arrays: ArrayLike) -> str:
    """A hash of numbers that the user gave."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, "<f8").tobytes())
    return digest.hexdigest()[:16]


def rounded_mark(values: ArrayLike) -> str:
    """A mark of computed numbers, whose last bits may differ on the machine that resumes."""
    parts = np.ravel(values).astype(complex).view(float)
    irregular = 1 + np.arange(parts.size) * (np.sqrt(5) - 1) / 2 % 1
    return f"{np.mean(irregular * np.arcsinh(parts + 1) ** 2):.8e}"


def table_mark(*arrays: Array) -> str:
    """A hash of seven digits, so that a table that was computed anew is still recognised."""
    sizes = np.array([largest(array) or 1.0 for array in arrays])
    parts = [np.log(sizes), *(array / size for array, size in zip(arrays, sizes, strict=True))]
    # π keeps numbers with few decimals away from the points at which rounding flips.
    return exact_mark(*(np.rint(np.pi * 1e7 * part) + 0.0 for part in parts))
