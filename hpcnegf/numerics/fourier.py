"""Fourier integrals between the times t_j = j·h, |j| < N/2, and the frequencies 2πq/(Nh).

Functions of time come as stacks of matrices for j ≥ 0. Their negative times are those of a
`mirror` function, X(−t) = −mirror(t)†. Functions of frequency are in ascending order, from
q = −N/2: a factor (−1)^j in the weights makes the FFT deliver and accept that order.
"""

from functools import cached_property

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics import fft
from hpcnegf.parallel.blas import serial_libraries


class TrapezoidRule:
    """The retarded function jumps at t = 0, so the error falls as h²."""

    def __init__(self, size: int, h: float, threads: int) -> None:
        self.size, self.h, self._threads = size, h, threads
        self._half = size // 2
        self._signs = np.resize([1.0, -1.0], self._half)[:, None, None]

    def whole_axis(self, values: Array, mirror: Array) -> Array:
        """∫ X(t) exp(iωt) dt over all times."""
        return self._sum(values, mirror, self._weights, self._weights)

    def half_axis(self, values: Array, mirror: Array) -> Array:
        """∫ X(t) exp(iωt) dt over t ≥ 0."""
        return self._sum(values, mirror, *self._step_weights)

    def to_time(self, values: Array, where: slice) -> Array:
        """∫ X(ω) exp(−iωt) dω/2π at t ≥ 0, for an X that vanishes outside of `where`."""
        buffer = fft.aligned((self.size, *values.shape[1:]))
        buffer[: where.start] = 0
        buffer[where] = values
        buffer[where.stop :] = 0
        fft.transform_in_place(buffer, fft.TO_TIME, self._threads)
        return buffer[: self._half] * self._inverse_weights

    def step(self) -> Array:
        """θ(t_j) for j ≥ 0; the rest follows from θ(−t) = 1 − θ(t)."""
        return np.r_[0.5, np.ones(self._half - 1)]

    @cached_property
    def _weights(self) -> Array:
        return self.h * self._signs

    @cached_property
    def _step_weights(self) -> tuple[Array, Array]:
        step = self.step()[:, None, None]
        return step * self._weights, (1 - step) * self._weights

    @cached_property
    def _inverse_weights(self) -> Array:
        return self._signs / (self.size * self.h)

    def _sum(self, values: Array, mirror: Array, ahead: Array, behind: Array) -> Array:
        buffer = fft.aligned((self.size, *values.shape[1:]))
        np.multiply(values, ahead, out=buffer[: self._half])
        buffer[self._half] = 0
        past = buffer[self._half + 1 :]
        np.multiply(mirror[:0:-1].swapaxes(1, 2), behind[:0:-1], out=past)
        np.negative(past.real, out=past.real)
        fft.transform_in_place(buffer, fft.TO_FREQUENCY, self._threads)
        buffer[0] = 0  # this frequency cannot be told from its opposite
        return buffer


class SpectralRule(TrapezoidRule):
    """Exact for |ω| < π/(2h), if the spectrum of X lies in that range too.

    X(t) exp(iωt) is then band-limited, and equals its sinc interpolant. The integral of the
    j-th sinc over t ≥ 0 is a sine integral.
    """

    def step(self) -> Array:
        from scipy.special import sici

        return 0.5 + sici(np.pi * np.arange(self._half))[0] / np.pi


class CubicRule(TrapezoidRule):
    """The exact integral of a piecewise cubic interpolant."""

    def whole_axis(self, values: Array, mirror: Array) -> Array:
        return super().whole_axis(values, mirror) * self._corrections[0]

    def half_axis(self, values: Array, mirror: Array) -> Array:
        damping, ends = self._corrections
        last_phase = np.exp(1j * self._angles * (self._half - 1))[:, None, None]
        integral = damping * self._sum(values, mirror, self._weights, 0 * self._weights)
        integral += self.h * np.tensordot(ends, values[:4], 1)
        integral += self.h * last_phase * np.tensordot(ends.conj(), values[:-5:-1], 1)
        integral[0] = 0
        return integral

    def to_time(self, values: Array, where: slice) -> Array:
        return super().to_time(values, where) * self._corrections[0][self._half :]

    @property
    def _angles(self) -> Array:
        return 2 * np.pi / self.size * np.arange(-self._half, self._half)

    @cached_property
    @serial_libraries()
    def _corrections(self) -> tuple[Array, Array]:
        """The factor on every term of the plain sum, and what the first four terms get besides."""
        angles = self._angles
        inner, first = _cubic_moments(angles, -1), _cubic_moments(angles, 0)
        damping = (inner * np.exp(-1j * np.outer(angles, np.arange(-1, 3)))).sum(axis=1).real
        # The plain sum treats the first interval as an inner one, and counts two before it.
        for before in range(3):
            first[:, : 3 - before] -= (
                np.exp(-1j * before * angles)[:, None] * inner[:, before + 1 :]
            )
        return damping[:, None, None], first


def _cubic_moments(angles: Array, first_node: int) -> Array:
    """∫₀¹ L(s) exp(iθs) ds for the Lagrange polynomials of four nodes in a row.

    Quadrature is exact here, whereas the closed forms cancel badly at small θ.
    """
    points, weights = np.polynomial.legendre.leggauss(12)
    points = (points + 1) / 2
    lagrange = np.vander(points, 4) @ np.linalg.inv(np.vander(first_node + np.arange(4.0)))
    return np.exp(1j * np.outer(angles, points)) @ (weights[:, None] / 2 * lagrange)


RULES = {"spectral": SpectralRule, "trapezoid": TrapezoidRule, "cubic": CubicRule}
