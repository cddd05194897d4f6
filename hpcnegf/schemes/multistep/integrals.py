"""∫ f dx over the steps, with both f and x interpolated through the newest ones.

That is of sixth order, needs no derivative of the user's functions, and still counts the work of a
jump.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Integrals, Sources
from hpcnegf.numerics.weights import MAX_ORDER, lagrange_weights, rules


class StepIntegrals(Integrals):
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._history = np.zeros((0, 2, 0))  # [step, f or x, pair]
        self._put_in = np.zeros(sources.pair_count + 1)

    def up_to(self, n: int) -> Array:
        sources = self._sources
        self._history = np.array([*self._history[-MAX_ORDER:], sources.pairs(n)])
        # Until the polynomial has its full degree, each new node improves the whole integral.
        is_afresh = n <= MAX_ORDER
        added = _newest_piece(self._history[:, 0], self._history[:, 1], is_afresh)
        own, field = np.split(added, [sources.pair_count])
        if not sources.pairs_hold_the_band:
            steps = range(n + 1 - len(self._history), n + 1)
            rho, H = map(np.array, zip(*map(sources.band, steps), strict=True))
            field = sources.sum_over_k(_newest_piece(rho, H, is_afresh).sum(axis=(1, 2))[:, None])
        self._put_in = (0 if is_afresh else self._put_in) + np.append(own, field.sum())
        return self._put_in

    def predicted(self, pair: int, step: int) -> float | None:
        if step <= MAX_ORDER:
            return None
        return float(rules(MAX_ORDER).extrapolation @ self._history[::-1, 0, pair])

    def is_accurate(self, n: int) -> bool:
        return n >= MAX_ORDER

    def save(self, writer: Writer, name: str) -> None:
        writer.put(f"{name}/history", self._history)
        writer.put(f"{name}/put_in", self._put_in)

    def load(self, reader: Reader, name: str) -> None:
        self._history, self._put_in = reader.get(f"{name}/history"), reader.get(f"{name}/put_in")


def _newest_piece(f: Array, x: Array, from_start: bool) -> Array:
    if len(f) == 1:
        return np.zeros_like(f[0])
    return integral(polynomial_weights(len(f) - 1, from_start), f, x)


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
