"""From functions of the lag to functions of frequency."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.numerics.weights import MAX_ORDER, lagrange_weights

# Gauss-Legendre nodes in each step: enough for a quintic times e^{iωs} up to ω = π/h.
_NODES = 8


class LagTransform:
    """Fourier transforms from the lags s = 0, h, 2h, … to the frequencies `omega`."""

    def __init__(self, omega: Array, h: float) -> None:
        self._omega, self._h = omega, h
        self._table = np.empty((0, len(omega)), complex)

    def one_sided(self, values: Array) -> Array:
        """∫ e^{iωs} f(s) ds from 0 to the last of at least two lags.

        Only f is interpolated, so the error does not grow with ω.
        """
        neighbours, stencils, weights, offsets = self._quadrature(len(values))
        between = np.einsum("mql,ml->qm", stencils, values[neighbours])
        return weights @ (offsets * (between @ self._phases(len(neighbours))))

    def one_sided_matrix(self, lags: int) -> Array:
        """[lag, ω]: the same as a matrix, for many functions."""
        neighbours, stencils, weights, offsets = self._quadrature(lags)
        terms = stencils.swapaxes(1, 2) @ (weights[:, None] * offsets)
        matrix = np.zeros((lags, len(self._omega)), complex)
        np.add.at(matrix, neighbours, terms * self._phases(len(neighbours))[:, None])
        return matrix

    def two_sided(self, values: Array) -> Array:
        """∫ e^{iωs} f(s) ds over all s, for rows f that are smooth, decayed and f(−s) = f(s)*."""
        phases = self._phases(values.shape[-1])
        # The real part of a complex product, at half its cost.
        by_parts = np.stack([phases.real, -phases.imag], axis=1).reshape(-1, len(self._omega))
        # Row by row, since BLAS rounds a row differently among more or fewer others.
        sums = (values.view(float)[:, None] @ by_parts)[:, 0]
        return self._h * (2 * sums - values[:, :1].real)

    def _quadrature(self, lags: int) -> tuple[Array, Array, Array, Array]:
        """The lags and stencils that give f at each step's nodes; their weights and phases."""
        order, intervals = min(MAX_ORDER, lags - 1), np.arange(lags - 1)
        first = np.clip(intervals - order // 2, 0, lags - 1 - order)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        nodes, weights = (nodes + 1) / 2, weights * self._h / 2
        stencils = lagrange_weights(order, np.arange(order)[:, None] + nodes)
        offsets = np.exp(1j * self._h * np.outer(nodes, self._omega))
        return first[:, None] + np.arange(order + 1), stencils[intervals - first], weights, offsets

    def _phases(self, lags: int) -> Array:
        if lags > len(self._table):
            new = self._h * np.arange(len(self._table), lags)
            self._table = np.concatenate([self._table, np.exp(1j * np.outer(new, self._omega))])
        return self._table[:lags]
