"""The imaginary axis on an equidistant grid, with Gregory's rule. NESSi's files use it."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from hpcnegf.arrays import Array, product
from hpcnegf.errors import ConvergenceError
from hpcnegf.numerics.axis import ImaginaryAxis, to_blocks
from hpcnegf.numerics.weights import lagrange_weights, rules
from hpcnegf.parallel.blas import serial_libraries

_SOLVE_TOLERANCE = 1e-14
_SOLVE_LIMIT = 200


class UniformAxis(ImaginaryAxis):
    @serial_libraries()
    def __init__(self, beta: float, intervals: int, order: int) -> None:
        self.beta = beta
        self.nodes = np.linspace(0, beta, intervals + 1)
        self._step = beta / intervals
        self._rules = rules(min(order, intervals))
        self._weights = self._step * self._rules.integral(intervals)[:, None, None]
        self._near_ends = [_near_ends(intervals, n * self._rules.order) for n in (1, 2)]
        self._end_terms = {sign: self._missed_by_fft(sign) for sign in (-1, 1)}

    def weigh(self, a: Array) -> Array:
        return self._weights * a

    def convolve(self, a: Array, b: Array, statistics: int) -> Array:
        return self._convolver(b, statistics)(a)

    def _convolver(self, b: Array, statistics: int) -> Callable[[Array], Array]:
        """By FFT, with both factors weighed at both ends. Only terms near the ends need mending."""
        from scipy import fft

        (ends, mended), size = self._near_ends, b.shape[-1]
        phase = self._phase(statistics)
        factor, unwind = self._weights * phase, 1 / (self._step * phase)

        def transform(f: Array) -> Array:
            periodic = f * factor
            periodic[..., 0, :, :] += periodic[..., -1, :, :]
            return fft.fft(periodic[..., :-1, :, :], axis=-3, overwrite_x=True)

        spectrum = transform(b)
        at_ends = np.einsum("mij,...jbc->...ibmc", self._end_terms[statistics], b[..., ends, :, :])
        at_ends = at_ends.reshape(*b.shape[:-3], len(ends) * size, len(mended) * size)

        def convolve(a: Array) -> Array:
            periodic = fft.ifft(product(transform(a), spectrum), axis=-3, overwrite_x=True)
            result = np.concatenate([periodic, periodic[..., :1, :, :]], axis=-3)
            result *= unwind
            rows = a[..., ends, :, :].swapaxes(-3, -2)
            missed = rows.reshape(*rows.shape[:-2], len(ends) * size) @ at_ends
            missed = missed.reshape(*missed.shape[:-1], len(mended), size)
            result[..., mended, :, :] += missed.swapaxes(-3, -2)
            return result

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

    def _phase(self, statistics: int) -> Array:
        """The factor that makes a function periodic."""
        return np.exp(0.5j * np.pi * (1 - statistics) * self.nodes / self.beta)[:, None, None]

    def _missed_by_fft(self, statistics: int) -> Array:
        """[m, i, j]: what has to be added of a_i·b_j to (a∗b)_m, for the nodes near the ends."""
        last, (ends, mended) = len(self.nodes) - 1, self._near_ends
        i, j = ends[:, None], ends
        weights = self._weights.ravel() / self._step
        turns, rest = np.divmod(i + j - mended[:, None, None], last)
        by_fft = (rest == 0) * float(statistics) ** turns * weights[i] * weights[j]
        earlier = np.array([self._from_zero(m, ends) for m in mended])
        later = np.array([self._from_zero(last - m, last - ends) for m in mended])
        return self._step * (earlier + statistics * later - by_fft)

    def _from_zero(self, m: int, nodes: Array) -> Array:
        """[i, j]: the weights of a_i·b_j in ∫ a(τ_m − s) b(s) ds from 0 to τ_m, for these nodes."""
        order = self._rules.order
        if m >= order:
            return (nodes[:, None] + nodes == m) * self._rules.integral(m)[nodes.clip(max=m)]
        x, weights = leggauss(order + 1)  # too few nodes for Gregory: integrate two polynomials
        at_s = lagrange_weights(order, m * (x + 1) / 2)[:, nodes.clip(max=order)] * (nodes <= order)
        return (at_s[::-1].T * weights * m / 2) @ at_s

    def _solve_one(self, kernel: Array, source: Array, statistics: int) -> Array:
        """GMRES, preconditioned with the trapezoid rule, which is diagonal in frequency."""
        from scipy.sparse.linalg import LinearOperator, gmres

        phase = self._phase(statistics)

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


def _near_ends(intervals: int, distance: int) -> Array:
    nodes = np.arange(intervals + 1)
    return nodes[np.minimum(nodes, nodes[::-1]) <= distance]
