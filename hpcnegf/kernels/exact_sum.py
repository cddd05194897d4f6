"""A weighted sum that gives the same bits however its terms are grouped."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.kernels.compiler import kernel, reals

# Adding and subtracting 1.5·2^(52−p) rounds to a multiple of 2^−p.
_COARSE = 1.5 * 2.0 ** (52 - 32)
_FINE = 1.5 * 2.0 ** (52 - 64)


def partial_sums(weights: Array, values: Array) -> Array:
    """Σ_k weights[k]·values[k] in two parts [2, ...], for a complex array of values.

    The first part is a multiple of 2^−32 and the second of 2^−64. So for up to 2^22 terms and
    sums below 2^19 no addition ever rounds, here or when ranks add up their parts. Beyond that
    it is an ordinary floating-point sum.
    """
    parts = np.zeros((2, *values.shape[1:]), complex)
    flat = parts.reshape(2, -1)
    terms = np.ascontiguousarray(values, complex).reshape(len(values), flat.shape[1])
    accumulate(weights, terms.view(float), flat.view(float))
    return parts


@kernel(reals(1), reals(2), reals(2, writable=True))
def accumulate(weights: Array, values: Array, parts: Array) -> None:
    for k in range(values.shape[0]):
        weight = weights[k]
        for i in range(values.shape[1]):
            term = weight * values[k, i]
            coarse = (term + _COARSE) - _COARSE
            parts[0, i] += coarse
            parts[1, i] += ((term - coarse) + _FINE) - _FINE
