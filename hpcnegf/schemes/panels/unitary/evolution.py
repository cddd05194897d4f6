"""Wave functions on one panel, in the interaction picture of H̄, which is H near its middle.

    ψ(t) = e^{−iH̄t} φ(t),      φ(t) = φ(0) − i ∫ e^{iH̄s} (H(s) − H̄) e^{−iH̄s} φ(s) ds

The integral is that of Gauss collocation, which is unitary at the edges. Iterating it takes a few
products of d×d matrices, and one if H is constant. Only φ has to be smooth.
"""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.numerics.two_by_two import eigh, times
from hpcnegf.parallel.threads import share_out
from hpcnegf.schemes.panels.gauss import INTEGRAL, NODES, POINTS, TO_LEGENDRE, WEIGHTS

_SLAB = 2**14
"""Numbers that are worked on at once, so that they stay in the cache."""
_MOST_ITERATIONS = 30
_STALE = 0.01
"""In radians on a panel: how far H may be from an H̄ that is diagonalised already."""


class Solved(NamedTuple):
    at_nodes: Array
    """ψ[k, node, orbital, n]."""
    at_end: Array
    roughness: float
    """Of φ; infinite if the iteration has failed."""


class Evolution:
    def __init__(self) -> None:
        self._reference: tuple[Array, Array, Array] | None = None

    def solve(self, H: Array, mu: float, start: Array, length: float, tolerance: float) -> Solved:
        """From H[k, node, d, d] and ψ[k, orbital, n] at the start."""
        count, _, d, _ = H.shape
        middle = (H[:, NODES // 2 - 1] + H[:, NODES // 2]) / 2
        if self._reference is None or not largest(middle - self._reference[0]) * length < _STALE:
            self._reference = middle, *eigh(np.nan_to_num(middle))
        reference, levels, V = self._reference
        at_nodes, at_end = np.empty(H.shape, complex), np.empty(start.shape, complex)
        rough = np.zeros(count)

        def work(first: int, last: int) -> None:
            for k in slabs(last, NODES * d * d, first):
                exponents = -1j * length * (levels[k] - mu)
                phases = np.exp(POINTS[:, None] * exponents[:, None])
                W = _turned(H[k] - reference[k, None], V[k])
                W *= (-1j * length * phases.conj())[..., None] * phases[..., None, :]
                phi, end, rough[k] = _iterated(W, dagger(V[k]) @ start[k], tolerance)
                at_nodes[k] = times(V[k, None] * phases[..., None, :], phi)
                at_end[k] = (V[k] * np.exp(exponents)[:, None]) @ end

        share_out(count, work, multiplications=40 * count * NODES * d**3)
        return Solved(at_nodes, at_end, float(rough.max(initial=0.0)))


def slabs(stop: int, each: int, start: int = 0) -> list[slice]:
    step = _SLAB // max(each, 1) + 1
    return [slice(k, min(k + step, stop)) for k in range(start, stop, step)]


def roughness(values: Array) -> float:
    """That of `gauss`, for contiguous values[k, node, a, b], by real and imaginary parts."""
    return _peak(TO_LEGENDRE[-2:] @ _as_real(values)) * 2**0.5


def _turned(matrices: Array, V: Array) -> Array:
    """V† M V for Hermitian M[k, node], as two tall products."""
    tall = len(V), -1, V.shape[-1]
    half = (matrices.reshape(tall) @ V).reshape(matrices.shape)
    return (np.conjugate(half.swapaxes(2, 3), order="C").reshape(tall) @ V).reshape(matrices.shape)


def _iterated(W: Array, start: Array, tolerance: float) -> tuple[Array, Array, float]:
    """φ′ = Wφ as a series: at the nodes, at the end, and its roughness."""
    slope = (W.reshape(len(W), -1, W.shape[-1]) @ start).reshape(W.shape)
    total, before = slope, 1.0
    for _ in range(_MOST_ITERATIONS):
        term = _integrated(slope)
        size = _peak(term.view(float))
        if is_done := size * min(size / before, 1) <= tolerance:  # that foretells the next term
            break
        slope, before = times(W, term), size
        total = total + slope
    phi = start[:, None] + _integrated(total)
    end = start + (WEIGHTS @ _as_real(total)).view(complex).reshape(start.shape)
    return phi, end, roughness(phi) if is_done else np.inf


def _integrated(values: Array) -> Array:
    return (INTEGRAL @ _as_real(values)).view(complex).reshape(values.shape)


def _as_real(values: Array) -> Array:
    return values.reshape(len(values), NODES, values.shape[2] * values.shape[3]).view(float)


def _peak(numbers: Array) -> float:
    return float(np.maximum(numbers.max(initial=0.0), -numbers.min(initial=0.0)))
