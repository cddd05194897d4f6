"""The non-crossing diagrams: the pseudo-particles' Σ from Δ and P, and the electrons' G from P.

They are products at one pair of times, so they serve every branch and the steady state:

    V[A, B, P] = Σ_ab (A_ab c†_a P c_b + B_ab c_a P c†_b),      T[X, Y]_ab = Tr(X† c_a Y c†_b).

P and Σ are given by their entries in the blocks. P^> stands where a retarded component would. The
lesser and mixed components are multiplied by (−1)^N, so that all states have the signs of bosons.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.slice import Parts
from hpcnegf.models.impurity.blocks import Blocks


class Diagrams:
    """For a G and a Δ of this `size`. If that is the number of orbitals, the spins are equal."""

    def __init__(self, blocks: Blocks, size: int) -> None:
        self._size, entries = size, len(blocks.rows)
        share = size / len(blocks.joined_levels)
        links = [(link, link.a % size * size + link.b % size) for link in blocks.links()]
        adding = [(x.upper, pair, x.lower, x.sign) for x, pair in links]
        removing = [(x.lower, size**2 + pair, x.upper, x.sign) for x, pair in links]
        self._V = _Bilinear(entries, adding + removing)
        self._T = _Bilinear(size**2, [(ab, x.lower, x.upper, share * x.sign) for x, ab in links])

    def self_energy(self, delta: Parts, P: Parts) -> Parts:
        if "matsubara" in P:
            forward = -self._by_pair(delta["matsubara"])
            return {"matsubara": self._of(forward, forward[:, ::-1].conj(), P["matsubara"])}
        lesser = -1j * self._by_pair(delta["lesser"])
        greater = 1j * self._by_pair(delta["retarded"]) - lesser
        sigma = {
            "retarded": self._of(greater, lesser.conj(), P["retarded"]),
            "lesser": self._of(lesser, greater.conj(), P["lesser"]),
        }
        if "mixed" in P:
            mixed = -1j * self._by_pair(delta["mixed"])
            sigma["mixed"] = self._of(mixed, mixed[..., ::-1].conj(), P["mixed"])
        return sigma

    def green(self, P: Parts) -> Parts:
        if "matsubara" in P:
            return {"matsubara": -self._traced(P["matsubara"][:, ::-1], P["matsubara"])}
        lesser = 1j * self._traced(P["retarded"], P["lesser"])
        G = {"retarded": -1j * self._traced(P["lesser"], P["retarded"]) - lesser, "lesser": lesser}
        if "mixed" in P:
            G["mixed"] = 1j * self._traced(P["mixed"][..., ::-1], P["mixed"])
        return G

    def _of(self, A: Array, B: Array, P: Array) -> Array:
        return self._V([*A, *B], P)

    def _traced(self, X: Array, Y: Array) -> Array:
        by_pair = self._T(X.conj(), Y)
        return np.moveaxis(by_pair, 0, -1).reshape(*X.shape[1:], self._size, self._size).copy()

    def _by_pair(self, matrices: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(matrices.reshape(*matrices.shape[:-2], -1), -1, 0))


class _Bilinear:
    """out[i] = Σ factor·left[j]·right[k], over the terms (i, j, k, factor)."""

    def __init__(self, count: int, terms: Iterable[tuple[int, int, int, float]]) -> None:
        self._count = count
        self._factors: dict[tuple[int, int, int], float] = defaultdict(float)
        for i, j, k, factor in terms:
            self._factors[i, j, k] += factor

    def __call__(self, left: Array | list[Array], right: Array) -> Array:
        out = np.zeros((self._count, *right.shape[1:]), complex)
        term = np.empty_like(out[0])
        for (i, j, k), factor in self._factors.items():
            np.multiply(left[j], right[k], out=term)
            if factor != 1:
                term *= factor
            out[i] += term
        return out
