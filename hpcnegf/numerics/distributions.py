"""Fermi and Bose factors that do not overflow at any temperature."""

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array

FERMION = -1
BOSON = 1


def occupation(energy: ArrayLike, beta: float, statistics: int = FERMION) -> Array:
    """F(x) = 1/(e^{βx} − ξ), with x measured from μ. For bosons it is infinite at x = 0."""
    return thermal_weight(energy, beta, beta, statistics)


def thermal_weight(energy: ArrayLike, tau: ArrayLike, beta: float, statistics: int) -> Array:
    """e^{−xτ}/(1 − ξe^{−βx}) for 0 ≤ τ ≤ β, which is −G^M(τ) of a level x."""
    x, tau = np.asarray(energy, float), np.asarray(tau, float)
    positive = x >= 0
    decay = np.exp(-np.abs(x) * np.where(positive, tau, beta - tau))
    if statistics == FERMION:
        return decay / (1 + np.exp(-beta * np.abs(x)))
    with np.errstate(divide="ignore"):
        return np.where(positive, -decay, decay) / np.expm1(-beta * np.abs(x))
