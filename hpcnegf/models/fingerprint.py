"""Short marks by which a resumed run recognises its lattice and field."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike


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
