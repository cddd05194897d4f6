"""∫ f dx over the steps, with both f and x interpolated through the newest ones.

That is of sixth order, needs no derivative of the user's functions, and still counts the work of a
jump.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Integrals
from hpcnegf.numerics.weights import MAX_ORDER, lagrange_weights, rules


class StepIntegrals(Integrals):
    def __init__(self) -> None:
        self._history = np.zeros((0, 2, 0))  # [step, f or x, pair]

    def extend(self, n: int, pairs: Callable[[int], Array]) -> Array:
        self._history = np.array([*self._history[-MAX_ORDER:], pairs(n)])
        self._steps = range(n + 1 - len(self._history), n + 1)
        # Until the polynomial has its full degree, each new node improves the whole integral.
        self.is_afresh = n <= MAX_ORDER
        return self._integrate(self._history[:, 0], self._history[:, 1])

    def over_newest(self, f: Callable[[int], Array], x: Callable[[int], Array]) -> Array:
        return self._integrate(*(np.array([of(n) for n in self._steps]) for of in (f, x)))

    def predicted(self, pair: int, step: int) -> float | None:
        if step <= MAX_ORDER:
            return None
        return float(rules(MAX_ORDER).extrapolation @ self._history[::-1, 0, pair])

    def is_accurate(self, n: int) -> bool:
        return n >= MAX_ORDER

    def save(self, writer: Writer, name: str) -> None:
        writer.put(f"{name}/history", self._history)

    def load(self, reader: Reader, name: str) -> None:
        self._history = reader.get(f"{name}/history")

    def _integrate(self, f: Array, x: Array) -> Array:
        if len(f) == 1:
            return np.zeros_like(f[0])
        return integral(polynomial_weights(len(f) - 1, self.is_afresh), f, x)


def integral(weights: Array, f: Array, x: Array) -> Array:
    """Entry by entry. A cumulative sum has a fixed order, however many k a rank has."""
    terms = weights.reshape(weights.shape + (1,) * (f.ndim - 1)) * (f[:, None] * (x - x[-1]))
    return terms.reshape(weights.size, *f.shape[1:]).cumsum(axis=0)[-1]


@cache
def polynomial_weights(degree: int, from_start: bool) -> Array:
    """[i, j]: ∫ L_i dL_j for the Lagrange polynomials, over all intervals or the last."""
    length = degree if from_start else 1
    nodes, shares = legendre.leggauss(degree + 1)
    basis = lagrange_weights(degree, degree - length * (nodes + 1) / 2)
    return (basis.T * shares * length / 2) @ basis @ rules(degree).derivative
