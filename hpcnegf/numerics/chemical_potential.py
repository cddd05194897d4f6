"""The root of a density less its target, which rises with μ but is flat to rounding in a gap."""

import math
from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.distributions import occupation

Excess = Callable[[float], float]

FEW_CARRIERS = 1e-6
"""Far above the noise of a density, and few enough to obey Boltzmann's law."""


def free_mu(energies: Array, weights: Array, beta: float, share: float) -> float:
    """That at which this share of the weight of some levels is occupied."""
    few = FEW_CARRIERS * min(share, 1 - share)
    margin = 1 - math.log(few)
    found = []
    for target in (share - few, share + few):
        low, high = energies.min() - margin / beta, energies.max() + margin / beta
        for _ in range(30):
            middle = (low + high) / 2
            is_above = weights @ occupation(energies - middle, beta) > target
            low, high = (low, middle) if is_above else (middle, high)
        found.append(low)
    return float(np.mean(found))


def middle_of_gap(excess: Excess, mu: float, beta: float, stride: float) -> float:
    """The true root, given a `mu` at which the excess vanishes within its noise.

    In a gap the excess is that of a few electrons over a few holes, c·sinh β(μ − μ₀), however
    small c is. So μ₀ lies halfway between the two points where it is ±FEW_CARRIERS. These are
    approached by `stride`, or by what cannot dope the state much.
    """
    from scipy.optimize import brentq

    def edge(side: int) -> float:
        def overshoot(x: float) -> float:
            return math.asinh(side * excess(x) / FEW_CARRIERS) - math.asinh(1)

        inside = mu
        while overshoot(outside := inside + side * max(6 / beta, stride)) < 0:
            inside = outside
        return float(brentq(overshoot, inside, outside, xtol=1e-6 / beta))

    if abs(excess(mu + 1 / beta)) > FEW_CARRIERS or abs(excess(mu - 1 / beta)) > FEW_CARRIERS:
        return mu
    return (edge(1) + edge(-1)) / 2
