"""Differentiation, integration and extrapolation weights on an equidistant grid of unit step.

All follow from Lagrange polynomials in rational arithmetic, so they are correctly rounded.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import polynomial

from hpcnegf.arrays import Array

MAX_ORDER = 5
# Radians of phase in one step. Near the larger value the fifth order turns unstable.
DOUBTFUL_PHASE = 0.41
UNUSABLE_PHASE = 0.81

# Gregory's coefficients: the weights of the forward differences in the end correction.
_GREGORY = [(-1, 2), (1, 12), (-1, 24), (19, 720), (-3, 160), (863, 60480)]


@dataclass(frozen=True)
class Rules:
    """The weights of order k, which are exact for polynomials of degree k."""

    order: int
    derivative: Array
    """[j, l]: the slope at node j of the polynomial through the nodes 0…k."""
    wide_derivative: Array
    """The same through the nodes 0…k+1. Row 0 is the backward difference, if l counts lags."""
    start: Array
    """[m, l]: the integral from 0 to m ≤ k of the polynomial through the nodes 0…k."""
    end_correction: Array
    """[l]: what Gregory's rule adds to the weight 1 at a distance l ≤ k from either end."""
    extrapolation: Array
    """[l]: the value one step before node 0, from the nodes 0…k."""

    def integral(self, intervals: int) -> Array:
        """The weights of ∫ from 0 to `intervals`, on at least k+1 nodes."""
        if intervals <= self.order:
            return self.start[intervals]
        return _gregory(self.order, intervals)


@lru_cache(maxsize=8)
def _gregory(order: int, intervals: int) -> Array:
    weights, correction = np.ones(intervals + 1), rules(order).end_correction
    weights[: order + 1] += correction
    weights[-order - 1 :] += correction[::-1]
    weights.flags.writeable = False
    return weights


@cache
def rules(order: int) -> Rules:
    basis = _lagrange_basis(order)
    primitives = [polynomial.polyint(p) for p in basis]
    return Rules(
        order=order,
        derivative=_slopes(basis),
        wide_derivative=_slopes(_lagrange_basis(order + 1)),
        start=_values(primitives, range(order + 1)),
        end_correction=_end_correction(order),
        extrapolation=_values(basis, range(-1, 0))[0],
    )


def lagrange_weights(order: int, points: Array) -> Array:
    """[…, l]: the value at each point of the polynomial through the nodes 0…k."""
    nodes = np.arange(order + 1)
    columns = []
    for node in nodes:
        others = np.delete(nodes, node)
        columns.append(np.prod((points[..., None] - others) / (node - others), axis=-1))
    return np.stack(columns, axis=-1)


def _lagrange_basis(degree: int) -> list[Array]:
    basis = []
    for node in range(degree + 1):
        p = np.array([Fraction(1)])
        for other in range(degree + 1):
            if other != node:
                p = np.convolve(p, np.array([Fraction(-other), Fraction(1)]) / (node - other))
        basis.append(p)
    return basis


def _values(polynomials: list[Array], points: range) -> Array:
    return np.array([[polynomial.polyval(x, p) for p in polynomials] for x in points], float)


def _slopes(basis: list[Array]) -> Array:
    return _values([polynomial.polyder(p) for p in basis], range(len(basis)))


def _end_correction(order: int) -> Array:
    differences = np.array([[Fraction(i == j) for j in range(order + 1)] for i in range(order + 1)])
    terms = [Fraction(*_GREGORY[n]) * np.diff(differences, n, axis=0)[0] for n in range(order + 1)]
    return np.sum(terms, axis=0).astype(float)
