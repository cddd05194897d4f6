"""The poles of a scalar G^R = 1/(ω − level − Σ^R) that lie too close to the real axis for a grid.

A sum over the frequencies 2πq/T gives Σ_m G(t + mT). At long times G is a sum of c·e^{−izt} over
its poles z, so the terms with m ≠ 0 are geometric series, and can be taken off.
"""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.schemes.steady.dyson import in_window
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of

_WIDEST = 28.0
"""Of |Im z|·T. A wider line has decayed to rounding within the period."""
_MOST_STEPS, _CONVERGED = 12, 1e-13


class Pole(NamedTuple):
    z: complex
    amplitudes: Array
    """The c of the retarded and of the lesser component."""

    def wave(self, times: Array) -> Array:
        """[component, time]."""
        return np.outer(self.amplitudes, np.exp(-1j * self.z * times))

    def images(self, grid: SteadyGrid) -> Array:
        """What the other periods add to that."""
        period = grid.size * grid.h
        later, earlier = (self.wave(period + sign * grid.times) for sign in (1, -1))
        series = -1 / np.expm1(-1j * self.z * period)
        return series * later - (series * earlier).conj()


def narrow_poles(level: float, sigma: SteadyFunction, count: int) -> list[Pole]:
    """`sigma` is zero beyond its first `count` times."""
    fourier, period = fourier_of(sigma.grid), sigma.grid.size * sigma.grid.h
    omega = fourier.window_omega
    inverse = omega - level - in_window(sigma)[0].ravel()
    rising = np.flatnonzero((inverse.real[:-1] <= 0) & (inverse.real[1:] > 0))
    guesses = omega[rising] - fourier.spacing * inverse[rising] / np.diff(inverse)[rising]
    transform, poles = _Transform(sigma, count), list[Pole]()
    for guess in guesses[np.abs(guesses.imag) < _WIDEST / period].tolist():
        pole = transform.pole(level, guess, _WIDEST / period)
        if pole and all(abs(pole.z - other.z) > 1e-6 * fourier.spacing for other in poles):
            poles.append(pole)
    return poles


class _Transform:
    """The grid's own Fourier sums of Σ, at complex frequencies."""

    def __init__(self, sigma: SteadyFunction, count: int) -> None:
        grid = sigma.grid
        times, step = grid.times[:count], fourier_of(grid).rule.step()[:count]
        ahead = grid.h * np.array([sigma.retarded[:count, 0, 0], sigma.lesser[:count, 0, 0]])
        self._times, self._h = np.r_[-times[:0:-1], times], grid.h
        self._whole = np.hstack([-ahead[:, :0:-1].conj(), ahead])
        self._retarded = np.r_[1 - step[:0:-1], step] * self._whole[0]

    def pole(self, level: float, guess: complex, radius: float) -> Pole | None:
        """By Newton's method, if it finds one so close to the guess."""
        z = guess
        for _ in range(_MOST_STEPS):
            terms = self._retarded * np.exp(1j * z * self._times)
            weight = 1 / (1 - 1j * (terms * self._times).sum())
            change = weight * (z - level - terms.sum())
            if abs(change) * self._h < _CONVERGED:
                greater, lesser = self._rates(z - change)
                return Pole(z - change, -1j * weight * np.array([1, lesser / (greater or np.inf)]))
            if not abs((z := z - change) - guess) < radius:
                break
        return None

    def _rates(self, z: complex) -> Array:
        """Σ^>(z) and Σ^<(z). Times of both signs go together, or rounding would add a real part."""
        terms = self._whole * np.exp(1j * z.real * self._times)
        growth = -z.imag * self._times
        return (1j * terms.imag * np.cosh(growth) + terms.real * np.sinh(growth)).sum(axis=1)
