"""Kanamori's interaction within shells of orbitals.

    H = ½ Σ v_abcd c†_aσ c†_bσ′ c_dσ′ c_cσ − ½ [U + (M − 1)(2U − 5J)] N

for each shell of M orbitals with N electrons. The last term makes μ = 0 half filling, as
U(n↑ − ½)(n↓ − ½) does for one orbital.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, trace
from hpcnegf.greens.diagrams import S
from hpcnegf.greens.slice import like, parts_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.spin import SpinForm
from hpcnegf.numerics.axis import reflect

_CACHED_NUMBERS = 2**16


def kanamori(orbitals: int, U: float, J: float) -> Array:
    """v[a, b, c, d], with U′ = U − 2J between orbitals, spin flips and pair hopping."""
    one = np.eye(orbitals)
    direct, exchange, pairs = (
        np.einsum(f"{pattern}->abcd", one, one) for pattern in ("ac,bd", "ad,bc", "ab,cd")
    )
    return (U - 2 * J) * direct + J * (exchange + pairs)


class Shells(SpinForm):
    """The orbitals of each shell interact, and Σ has no elements between two shells.

    `ratio` is J/U, which stays the same as U changes. With `spinors` the matrices hold both spins,
    and a shell lists each orbital as its two rows for up and down.
    """

    def __init__(
        self, size: int, shells: Sequence[Sequence[int]], ratio: float, spinors: bool = False
    ) -> None:
        self.copies = 1 if spinors else 2
        super().__init__(size)
        self.shells, self.ratio = [list(shell) for shell in shells], ratio
        self.tells_double_occupancy = (
            len(shells) == self.orbitals == max(sum(map(len, shells)) * self.copies // 2, 1)
        )
        self._vertices: list[tuple[Any, Array, Array]] = []
        for shell in self.shells:
            v = kanamori(len(shell) * self.copies // 2, 1.0, ratio)
            v = np.kron(v, kanamori(2, 1.0, 0.0)) if spinors else v
            block = (..., *np.ix_(shell, shell))
            self._vertices.append((block, v, self.copies * v - v.swapaxes(2, 3)))

    def mean_field(self, excess: Array) -> Array:
        field, hermitian = np.zeros(excess.shape, complex), (excess + dagger(excess)) / 2
        for block, _, with_exchange in self._vertices:
            field[block] = np.einsum("abcd,...db->...ac", with_exchange, hermitian[block])
        return field

    def mean_energy(self, excess: Array) -> Any:
        return self.copies / 2 * trace(self.mean_field(excess) @ excess).real

    def mean_pairs(self, rho: Array) -> Any:
        return self.mean_energy(self.excess(rho)) + self.density(rho) / 2 - self.orbitals / 4

    def second_born(self, G: S, U: TimeFunction | float) -> S:
        """U(t) U(t′) v_abcd G_cc′(t, t′) G_dd′(t, t′) G_b′b(t′, t) (2v_a′b′c′d′ − v_a′b′d′c′)."""
        g = parts_of(G)
        if "matsubara" in g:
            backward = reflect(g["matsubara"]).swapaxes(-1, -2)
            return U * like(G, {"matsubara": self._joined(g["matsubara"], backward)}) * U
        greater = g["retarded"] + g["lesser"]
        parts = {"lesser": self._joined(g["lesser"], -greater.conj())}
        parts["retarded"] = self._joined(greater, -g["lesser"].conj()) - parts["lesser"]
        if "mixed" in g:
            parts["mixed"] = self._joined(g["mixed"], reflect(g["mixed"]).conj())
        return U * like(G, parts) * U

    def _joined(self, forward: Array, backward: Array) -> Array:
        """Two lines forward and one backward, whose matrix is transposed, between the vertices."""
        sigma = np.zeros(forward.shape, complex)
        for block, v, with_exchange in self._vertices:
            X, Z = (lines[block].reshape(-1, *v.shape[:2]) for lines in (forward, backward))
            found, step = np.empty(X.shape, complex), _CACHED_NUMBERS // v.size + 1
            for some in (slice(n, n + step) for n in range(0, len(X), step)):
                found[some] = _contracted(v, X[some], Z[some], with_exchange)
            sigma[block] = found.reshape(*forward.shape[:-2], *v.shape[:2])
        return sigma


def _contracted(left: Array, X: Array, Z: Array, right: Array) -> Array:
    """One index at a time, which takes M⁵ operations in place of M⁸."""
    count, M, _ = X.shape
    if M == 1:
        return left.item() * right.item() * X * X * Z
    terms = X.swapaxes(1, 2).reshape(-1, M) @ left.transpose(2, 1, 0, 3).reshape(M, -1)
    terms = terms.reshape(count, -1, M) @ X  # c′, b, a, d′
    terms = Z.swapaxes(1, 2) @ terms.reshape(count, M, M, -1).swapaxes(1, 2).reshape(count, M, -1)
    terms = terms.reshape(count, M * M, M, M).swapaxes(1, 2)  # a, (b′, c′), d′
    return (terms.reshape(count * M, -1) @ right.reshape(M, -1).T).reshape(count, M, M)


def hund_ratio(form: SpinForm) -> float:
    """J/U."""
    return form.ratio if isinstance(form, Shells) else 0.0
