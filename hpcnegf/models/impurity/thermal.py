"""The pseudo-particles' Dyson equation on the imaginary branch, an initial-value problem:

    (−∂_τ − H − λ) P(τ) = ∫_0^τ Σ(τ − s) P(s) ds,      P(0) = −1.

λ is chosen so that Z = −Tr P(β) = 1. Then no entry of P exceeds 1, however cold the state is.
"""

import math

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.models.impurity.atom import Atom
from hpcnegf.numerics.axis import NOT_PERIODIC, ImaginaryAxis

_MOST_STEPS = 60
_MOST_EXPONENT = 40.0
_FIRST_STRIDE = 8.0
"""Of λβ. Newton's steps overshoot from a large λ, where Z falls only as a power."""
_LARGEST = 1e8
"""Beyond this Z, rounding has taken too many digits of P."""
_LINEAR = 1e-4
"""Below this ln Z, the first order in λ will do. It vanishes as the iteration around converges."""


class ThermalSolver:
    def __init__(self, atom: Atom, axis: ImaginaryAxis) -> None:
        self._atom, self._axis = atom, axis.in_bulk()
        self._beyond_critical = 0.0

    def solve(self, H: Array, sigma: Array) -> tuple[Array, float]:
        """P[entry, τ] and λ, by Newton's method for ln Z, which is convex. NaN if that fails."""
        atom, axis = self._atom, self._axis
        # At this λ the slowest part of P neither grows nor decays, so Z is within reach.
        static = axis.weigh(sigma[..., None, None]).sum(axis=(1, 2, 3))
        critical = -atom.levels(H + static).min()
        shift = critical + self._beyond_critical
        eigen = [np.linalg.eigh(batch) for batch in atom.distinct.split(H)]
        low, high, stride = -math.inf, math.inf, _FIRST_STRIDE / axis.beta
        for _ in range(_MOST_STEPS):
            pairs = zip(eigen, atom.distinct.split(sigma), strict=True)
            solved = [self._at(levels + shift, vectors, own) for (levels, vectors), own in pairs]
            P, slope = (atom.distinct.joined(batches) for batches in zip(*solved, strict=True))
            Z, fall = -(atom.unit @ P[:, -1]).real, (atom.unit @ slope[:, -1]).real
            is_sound = 0 < Z < _LARGEST and fall > 0
            step = math.log(Z) * Z / fall if is_sound else math.inf
            if is_sound and abs(math.log(Z)) < _LINEAR:
                self._beyond_critical = shift + step - critical
                return P + step * slope, shift + step
            if not is_sound and largest(P) < 2:  # nothing is left at β
                step = -math.inf
            low, high = (shift, high) if step > 0 else (low, shift)
            if abs(step) > stride:
                step, stride = math.copysign(stride, step), 2 * stride
            shift = shift + step if low < shift + step < high else (low + high) / 2
        return np.full_like(sigma, np.nan), math.nan

    def _at(self, levels: Array, vectors: Array, sigma: Array) -> tuple[Array, Array]:
        """P and ∂P/∂λ = P∗P, for a batch of blocks."""
        axis = self._axis
        decay = np.exp(np.minimum(-axis.nodes[:, None] * levels[:, None], _MOST_EXPONENT))
        P = -(vectors[:, None] * decay[..., None, :]) @ dagger(vectors)[:, None] + 0j
        if largest(sigma):
            P = axis.solve(-axis.convolve(P, sigma, NOT_PERIODIC), P, NOT_PERIODIC)
        return P, axis.convolve(P, P, NOT_PERIODIC)
