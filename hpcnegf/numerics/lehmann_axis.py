"""The imaginary axis in a discrete Lehmann representation.

A function whose spectrum lies in |ω| ≤ cutoff is a sum of the exponentials
K(τ, ω) = e^{−ωτ}/(1 + e^{−βω}), and O(log βω) of them span the rest to rounding. So its values
on as many well-chosen nodes fix it. The nodes here come in mirror pairs and include both ends,
which makes τ → β − τ and the density exact.
"""

import copy
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from hpcnegf.arrays import Array
from hpcnegf.numerics.axis import NOT_PERIODIC, ImaginaryAxis, along_nodes, to_blocks
from hpcnegf.parallel.blas import serial_libraries

_PRECISION = 1e-12
_PANEL_POINTS = 18
_SMALLEST_RANGE = 4.0


class LehmannAxis(ImaginaryAxis):
    """Internally τ is in units of β, and held with 1 − τ so that neither end loses digits.

    Grids share an axis, so its tables must not depend on the threads of whoever asks first.
    """

    _is_in_bulk = False

    @serial_libraries()
    def __init__(self, beta: float, cutoff: float, first_half: Array | None = None) -> None:
        self.beta = beta
        self._range = max(beta * cutoff, _SMALLEST_RANGE)
        self._levels = int(np.ceil(np.log2(self._range)))
        chosen, frequencies = self._choose_nodes()
        self.first_half = half = chosen if first_half is None else first_half
        self._tau = np.concatenate([half, 1 - half[::-1]])
        self._frequencies = np.concatenate([-frequencies, frequencies])
        self.nodes = beta * self._tau
        self.nodes.flags.writeable = False  # users see them, and equal grids share one axis
        u, s, vt = np.linalg.svd(self._basis(self._tau, self._tau[::-1]), full_matrices=False)
        kept = s > np.finfo(float).eps * s[0]
        self._fit = vt[kept].T / s[kept], u[:, kept].T

    def weigh(self, a: Array) -> Array:
        return along_nodes(self._overlap, a)

    def convolve(self, a: Array, b: Array, statistics: int) -> Array:
        result = self._operator(a, statistics) @ to_blocks(b)
        return result.reshape(*result.shape[:-2], *a.shape[-3:-1], b.shape[-1])

    def solve(self, kernel: Array, source: Array, statistics: int) -> Array:
        operator = self._operator(kernel, statistics)
        result = np.linalg.solve(operator + np.eye(operator.shape[-1]), to_blocks(source))
        return result.reshape(*result.shape[:-2], *source.shape[-3:])

    def in_bulk(self) -> "LehmannAxis":
        _ = self._convolution  # so that the two share it
        twin = copy.copy(self)
        twin._is_in_bulk = True  # noqa: SLF001
        return twin

    def interpolate(self, a: Array, tau: Array) -> Array:
        return along_nodes(self._cardinal(tau / self.beta, (self.beta - tau) / self.beta), a)

    def _operator(self, a: Array, statistics: int) -> Array:
        """The block matrix of b → a∗b."""
        batch, (nodes, rows, columns) = a.shape[:-3], a.shape[-3:]
        table = self._causal if statistics == NOT_PERIODIC else self._convolution[statistics]
        if self._is_in_bulk:  # one product, which reads the table once
            columns_of_all = np.moveaxis(a, -3, 0).reshape(nodes, -1, 1)
            blocks = along_nodes(table, columns_of_all)
            blocks = np.moveaxis(blocks.reshape(nodes**2, *batch, rows, columns), 0, -3)
        else:
            blocks = along_nodes(table, a)
        blocks = blocks.reshape(*batch, nodes, nodes, rows, columns).swapaxes(-3, -2)
        return blocks.reshape(*batch, nodes * rows, nodes * columns)

    @cached_property
    @serial_libraries()
    def _overlap(self) -> Array:
        tau, weights = self._quadrature()
        cardinal = self._cardinal(tau, tau[::-1])
        return self.beta * (cardinal.T * weights) @ cardinal

    @cached_property
    @serial_libraries()
    def _convolution(self) -> dict[int, Array]:
        """By statistics: [(node of a∗b, node of b), node of a]."""
        x, weights = self._quadrature()
        count = len(self._tau)
        causal = np.empty((count, count, count))
        for i, (tau, rest) in enumerate(zip(self._tau, self._tau[::-1], strict=True)):
            at_s = self._cardinal(tau * x, rest + tau * x[::-1])
            causal[i] = self.beta * tau * (at_s.T * weights) @ at_s[::-1]
        wrapped = causal[::-1, ::-1, ::-1]
        return {sign: (causal + sign * wrapped).reshape(-1, count) for sign in (-1, 1)}

    @cached_property
    def _causal(self) -> Array:
        return (self._convolution[1] + self._convolution[-1]) / 2

    def _cardinal(self, tau: Array, rest: Array) -> Array:
        # The two factors are ill-conditioned: multiplied out first, they would lose every digit.
        to_singular, to_nodes = self._fit
        return (self._basis(tau, rest) @ to_singular) @ to_nodes

    def _basis(self, tau: Array, rest: Array) -> Array:
        omega = self._frequencies
        return _decay(np.where(omega > 0, tau[:, None], rest[:, None]), np.abs(omega))

    def _quadrature(self) -> tuple[Array, Array]:
        x, weights = _dyadic_panels(0.5, self._levels - 2)
        return np.concatenate([x, 1 - x[::-1]]), np.concatenate([weights, weights[::-1]])

    def _choose_nodes(self) -> tuple[Array, Array]:
        """The τ below ½ and the ω above 0; each stands for a mirror pair."""
        tau = np.append(0.0, _dyadic_panels(0.5, self._levels - 1)[0])
        omega = _dyadic_panels(self._range, self._levels + 1)[0]
        direct, mirrored = _decay(tau[:, None], omega), _decay(1 - tau[:, None], omega)
        parts = np.stack([direct + mirrored, direct - mirrored])
        rows = _pivot_rows(parts, first=0, precision=_PRECISION)
        columns = _pivot_rows(parts.swapaxes(1, 2), first=0, precision=_PRECISION / 4)
        return tau[rows], omega[columns]


def _decay(tau: Array, omega: Array) -> Array:
    return np.exp(-omega * tau) / (1 + np.exp(-omega))


def _dyadic_panels(end: float, count: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on panels of [0, end] that halve towards 0."""
    edges = np.append(0.0, end * 2.0 ** np.arange(1 - max(count, 1), 1))
    x, weights = leggauss(_PANEL_POINTS)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (x + 1)).ravel(), (half_widths * weights).ravel()


def _pivot_rows(matrices: Array, first: int, precision: float) -> list[int]:
    """Pivoted Gram-Schmidt on several matrices at once: the rows that span each of them."""
    residuals = matrices.copy()
    norms = np.linalg.norm(residuals, axis=2)
    chosen, row = [], first
    while True:
        chosen.append(row)
        for residual, norm in zip(residuals, norms[:, row], strict=True):
            if norm > precision / 100:
                direction = residual[row] / norm
                for _ in range(2):  # once leaves rounding errors as large as the residual
                    residual -= np.outer(residual @ direction, direction)
        norms = np.linalg.norm(residuals, axis=2)
        row = int(norms.max(axis=0).argmax())
        if norms[:, row].max() < precision:
            return sorted(chosen)
