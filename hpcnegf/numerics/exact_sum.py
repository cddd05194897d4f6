"""A weighted sum that gives the same bits however its terms are grouped."""

import math

import numpy as np

from hpcnegf.arrays import Array

# Adding and subtracting 1.5·2^(52−p) rounds to a multiple of 2^−p.
COARSE = 1.5 * 2.0 ** (52 - 32)
FINE = 1.5 * 2.0 ** (52 - 64)


def partial_sums(weights: Array, values: Array) -> Array:
    """Σ_k weights[k]·values[k] in two parts [2, ...], for a complex array of values.

    The first part is a multiple of 2^−32 and the second of 2^−64. So for up to 2^22 terms and
    sums below 2^19 no addition ever rounds, here or when ranks add up their parts. Beyond that
    it is an ordinary floating-point sum.
    """
    width = math.prod(values.shape[1:])
    numbers = np.ascontiguousarray(values, complex).reshape(len(values), width).view(float)
    coarse, fine = parts = np.empty((2, *numbers.shape))
    with np.errstate(all="ignore"):  # whoever reads the sum reports a divergence
        np.multiply(weights[:, None], numbers, out=fine)
        np.add(fine, COARSE, out=coarse)
        coarse -= COARSE
        fine -= coarse
        fine += FINE
        fine -= FINE
        return parts.sum(axis=1).view(complex).reshape(2, *values.shape[1:])
