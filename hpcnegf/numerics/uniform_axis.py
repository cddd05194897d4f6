"""The imaginary axis on an equidistant grid, with Gregory's rule. NESSi's files use it."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from hpcnegf.arrays import Array, product
from hpcnegf.errors import ConvergenceError
from hpcnegf.numerics.axis import ImaginaryAxis, to_blocks
from hpcnegf.numerics.weights import lagrange_weights, rules

_SOLVE_TOLERANCE = 1e-14
_SOLVE_LIMIT = 200


class UniformAxis(ImaginaryAxis):
    def __init__(self, beta: float, intervals: int, order: int) -> None:
        self.beta = beta
        self.nodes = np.linspace(0, beta, intervals + 1)
        self._step = beta / intervals
        self._rules = rules(min(order, intervals))
        self._weights = self._step * self._rules.integral(intervals)[:, None, None]
        self._one_end = np.ones((intervals + 1, 1, 1))
        self._one_end[: self._rules.order + 1, 0, 0] += self._rules.end_correction
        self._mirrored = np.array([range(intervals + 1), range(intervals, -1, -1)])
        self._short = self._short_integrals()

    def weigh(self, a: Array) -> Array:
        return self._weights * a

    def convolve(self, a: Array, b: Array, statistics: int) -> Array:
        return self._convolver(b, statistics)(a)

    def _convolver(self, b: Array, statistics: int) -> Callable[[Array], Array]:
        """By FFT: the part with s < τ, and that with s > τ as the same of the mirror images."""
        from scipy import fft

        count, ends, size = len(self.nodes), self._rules.order + 1, b.shape[-1]
        length, short = fft.next_fast_len(2 * count - 1), len(self._short)
        right = (
            self._step * b[..., self._mirrored, :, :] * np.reshape([1, statistics], (2, 1, 1, 1))
        )
        spectrum = fft.fft(right * self._one_end, length, axis=-3)
        at_ends = np.einsum("mij,...jbc->...mibc", self._short, right[..., :ends, :, :])
        at_ends = at_ends.reshape(*right.shape[:-3], short, ends * size, size)

        def convolve(a: Array) -> Array:
            left = a[..., self._mirrored, :, :]
            transformed = fft.fft(left * self._one_end, length, axis=-3)
            parts = fft.ifft(product(transformed, spectrum), axis=-3, overwrite_x=True)
            first = left[..., None, :ends, :, :].swapaxes(-3, -2)
            parts[..., :short, :, :] += first.reshape(*first.shape[:-2], ends * size) @ at_ends
            return parts[..., 0, :count, :, :] + parts[..., 1, count - 1 :: -1, :, :]

        return convolve

    def solve(self, kernel: Array, source: Array, statistics: int) -> Array:
        kernel, source = np.broadcast_arrays(kernel, source)
        result = np.empty(source.shape, complex)
        for index in np.ndindex(source.shape[:-3]):
            result[index] = self._solve_one(kernel[index], source[index], statistics)
        return result

    def interpolate(self, a: Array, tau: Array) -> Array:
        order, x = self._rules.order, tau / self._step
        first = np.clip(np.rint(x - order / 2).astype(int), 0, len(self.nodes) - 1 - order)
        stencils = a[..., first[:, None] + np.arange(order + 1), :, :]
        return (lagrange_weights(order, x - first)[:, :, None, None] * stencils).sum(axis=-3)

    def _short_integrals(self) -> Array:
        """[m, i, j]: what the FFT misses of a_i·b_j, where the two end corrections meet."""
        order, correction = self._rules.order, self._rules.end_correction
        missing = np.zeros((2 * order + 1, order + 1, order + 1))
        i, j = np.indices((order + 1, order + 1))
        missing[i + j, i, j] = -correction[i] * correction[j]
        x, weights = leggauss(order + 1)
        for m in range(order):  # too few nodes for Gregory: integrate the two polynomials
            at_s = lagrange_weights(order, m * (x + 1) / 2)
            missing[m] = (at_s[::-1].T * weights * m / 2) @ at_s
            missing[m] -= (i + j == m) * (1 + correction[i]) * (1 + correction[j])
        return missing[: len(self.nodes)]

    def _solve_one(self, kernel: Array, source: Array, statistics: int) -> Array:
        """GMRES, preconditioned with the trapezoid rule, which is diagonal in frequency."""
        from scipy.sparse.linalg import LinearOperator, gmres

        phase = np.exp(0.5j * np.pi * (1 - statistics) * self.nodes / self.beta)[:, None, None]

        def spectrum(f: Array) -> Array:
            periodic = f * phase
            periodic[0] = (periodic[0] + periodic[-1]) / 2
            return np.fft.fft(periodic[:-1], axis=0)

        unit = np.eye(kernel.shape[-1])
        resolvent = np.linalg.inv(unit + self._step * spectrum(kernel)) - unit

        def precondition(flat: Array) -> Array:
            f = flat.reshape(source.shape)
            change = np.fft.ifft(resolvent @ spectrum(f), axis=0)
            return f + np.concatenate([change, change[:1]]) / phase

        def apply(flat: Array) -> Array:
            g = precondition(flat)
            return to_blocks(g + self.convolve(kernel, g, statistics)).ravel()

        operator = LinearOperator((source.size, source.size), apply, dtype=complex)
        target = source.ravel().astype(complex)
        solution, _ = gmres(
            operator, target, rtol=_SOLVE_TOLERANCE, restart=_SOLVE_LIMIT, maxiter=1
        )
        if not np.linalg.norm(apply(solution) - target) <= 1e-10 * np.linalg.norm(target):
            raise ConvergenceError(
                f"The Matsubara equation has no solution on {len(self.nodes) - 1} intervals at "
                f"beta = {self.beta:g}. Raise ntau, or leave it out."
            )
        return precondition(solution)
