"""Gauss-Legendre collocation on the interval from 0 to 1, of which every panel is a scaled copy."""

import numpy as np
from numpy.polynomial import legendre

from hpcnegf.arrays import Array

NODES = 16
"""In a panel. Fewer need as many nodes for a unit of time, and make smaller matrix products."""

_x, _weights = legendre.leggauss(NODES)
POINTS, WEIGHTS = (_x + 1) / 2, _weights / 2

TO_LEGENDRE = (np.arange(NODES)[:, None] + 0.5) * legendre.legvander(_x, NODES - 1).T * _weights
"""[degree, node]: from the values at the nodes to the coefficients of their polynomial."""


def interpolation(x: Array) -> Array:
    """[..., node]: the weights of the polynomial through the nodes, at these points."""
    # The barycentric formula, with its limit at a node reached by a tiny distance.
    distances = np.subtract.outer(x, POINTS)
    terms = _BARYCENTRIC / np.where(distances == 0, 1e-200, distances)
    return terms / terms.sum(axis=-1, keepdims=True)


def partial_integrals(x: Array) -> Array:
    """[point, node]: the weights of its integral from 0 to each point."""
    return legendre.legvander(2 * x - 1, NODES) @ _PRIMITIVES


_BARYCENTRIC = (-1.0) ** np.arange(NODES) * np.sqrt((1 - _x**2) * _weights)
_PRIMITIVES = legendre.legint(TO_LEGENDRE, lbnd=-1) / 2

INTEGRAL = partial_integrals(POINTS)
THETA = INTEGRAL / WEIGHTS
"""The step function θ(t_i − t_j). As θ_ij + θ_ji = 1, Keldysh's algebra holds exactly."""

SLOPE = legendre.legvander(_x, NODES - 2) @ legendre.legder(TO_LEGENDRE) * 2
"""[node, node]: the derivative of the polynomial through the nodes."""

COLLOCATION = np.linalg.inv(INTEGRAL)
"""[node, node]: the derivative of the polynomial that passes through 0 at the start as well."""

TO_END = WEIGHTS @ COLLOCATION
FROM_START = 1 - TO_END.sum()
"""The value of that polynomial at the end, from those at the nodes and at the start."""


def roughness(values: Array) -> float:
    """The largest of the last two Legendre coefficients of values[..., node, :]."""
    return float(np.abs(TO_LEGENDRE[-2:] @ values).max(initial=0.0))
