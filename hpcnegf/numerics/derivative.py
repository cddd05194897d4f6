"""Derivatives of functions that the user supplies without them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array

# Sixth-order stencils. For a function that varies on the scale 1, this step balances their
# error against rounding, at about 1e-12.
_STEP = 2e-3
_CENTRAL = {-3: -1 / 60, -2: 3 / 20, -1: -3 / 4, 1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
_FORWARD = {0: -49 / 20, 1: 6, 2: -15 / 2, 3: 20 / 3, 4: -15 / 4, 5: 6 / 5, 6: -1 / 6}


def derivative(function: Callable[[float], ArrayLike], x: float, start: float = -np.inf) -> Array:
    """The derivative at x of a function that is not asked for values before `start`."""
    stencil = _CENTRAL if x - 3 * _STEP >= start else _FORWARD
    terms = [weight * np.asarray(function(x + j * _STEP)) for j, weight in stencil.items()]
    return np.sum(terms, axis=0) / _STEP
