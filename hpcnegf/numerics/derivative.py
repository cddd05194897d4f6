"""Derivatives of functions that the user supplies without them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest

Function = Callable[[float], ArrayLike]

NOT_DEFINED = (ArithmeticError, LookupError, ValueError)
"""What a user's function may raise at a time that the run never reaches."""

# Sixth-order stencils. For a function that varies on the scale 1, this step balances their
# error against rounding, at about 1e-12.
_STEP = 2e-3
_CENTRAL = {-3: -1 / 60, -2: 3 / 20, -1: -3 / 4, 1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
_FORWARD = {0: -49 / 20, 1: 6, 2: -15 / 2, 3: 20 / 3, 4: -15 / 4, 5: 6 / 5, 6: -1 / 6}

# Trial steps, in units of the time but of no less than _EARLY. They are not powers of two, at
# which rounding errors can line up and hide.
_TRIALS = 1.1e-6 * 7.3 ** np.arange(13)
_EARLY = 1e-3
_ROUNDING = 64 * np.finfo(float).eps  # of a sixth difference
_LEAST_JUMP = 1e-5  # well above the rounding of single precision


def derivative(function: Function, x: float) -> Array:
    """The derivative of a function that varies on the scale 1, such as one of an angle."""
    terms = [weight * np.asarray(function(x + j * _STEP)) for j, weight in _CENTRAL.items()]
    return np.sum(terms, axis=0) / _STEP


def time_derivative(function: Function, t: float) -> Array:
    """The derivative of a function of t ≥ 0 that varies on any scale from 1e-7 to 1e7.

    The step grows from a tiny one until the sixth differences rise out of the rounding noise.
    Coming from below, it cannot leap over a short pulse. At a jump it is that of t's own side.
    """
    unit = max(t, _EARLY)
    t = _clear_of_a_jump(function, t, _TRIALS[0] * unit)
    slope, _, noise = _trial(function, t, _TRIALS[0] * unit)
    for step in _TRIALS[1:] * unit:
        try:
            finer, samples, roughness = _trial(function, t, step)
        except NOT_DEFINED:
            break
        noise = max(noise, _ROUNDING * (largest(samples) + t * largest(slope)))
        if not roughness <= 30 * noise:
            break
        slope, change = finer, largest(samples - samples[0])
        if noise < 1e-12 * change or (change == 0 and step > 1e-3 * unit):
            break
    return slope


def _clear_of_a_jump(function: Function, t: float, step: float) -> float:
    if t <= 8 * step:
        return t
    before, at, after = samples = np.array([function(t + j * step) for j in (-4, 0, 4)], float)
    left, right = largest(at - before), largest(after - at)
    if max(left, right) <= max(100 * min(left, right), _LEAST_JUMP * largest(samples)):
        return t
    return t + (5 if left > right else -4) * step


def _trial(function: Function, t: float, step: float) -> tuple[Array, Array, float]:
    """The slope, the samples and their largest sixth difference."""
    stencil = _CENTRAL if t > 3 * step else _FORWARD
    # Eight samples, as the one sixth difference of seven vanishes where the function is odd.
    offsets = range(min(stencil), min(stencil) + 8)
    samples = np.array([function(t + j * step) for j in offsets], float)
    weights = np.array([stencil.get(j, 0) for j in offsets])
    return weights @ (samples - samples[0]) / step, samples, largest(np.diff(samples, 6, axis=0))
