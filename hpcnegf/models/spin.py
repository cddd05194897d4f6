"""How the matrix G stands for electrons of two spins, and all that follows from that.

Every formula that has to count the spins is here. ρ is a density matrix [..., size, size], and its
*excess* is ρ − ½.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, trace
from hpcnegf.greens.diagrams import S, particle_hole, particle_particle
from hpcnegf.greens.slice import like, parts_of
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.numerics.axis import reflect


def second_born(G: S, U: TimeFunction | float) -> S:
    """Σ = i G · U χ₀ U, with χ₀ = −i G(t, t′) G(t′, t)."""
    return -particle_particle(G, U * particle_hole(G, G) * U)


def rearranged(A: S, rule: Callable[[Array], Array]) -> S:
    """A Hermitian function under a linear map of its matrices that commutes with †."""
    return like(A, {name: rule(part) for name, part in parts_of(A).items()})


class SpinForm:
    """Equal spins: G is the function of either. The other forms derive from this one.

    copies          how many times G counts
    charge          the diagonal of Q, with which the density is ψ†Qψ up to a constant
    hop             M, which reverses the order; a level ε of a single band has the matrix εM
    probed          W, with which tr W G_k is the mean G_k of one orbital and spin
    order_operator  O, with which a field h on the order adds −hO; or None
    """

    copies = 2
    has_holes = has_sites = False
    tells_double_occupancy = True
    order_operator: Array | None = None

    def __init__(self, size: int) -> None:
        self.size, self.orbitals = size, size * self.copies // 2
        self.charge, self.hop = np.ones(size), np.eye(size)
        self._unit, self._half = np.eye(size), np.eye(size) / 2
        self.probed = np.eye(size) / size

    @property
    def is_plain(self) -> bool:
        return type(self) is SpinForm

    def density(self, rho: Array) -> Any:
        return self.copies * _diagonal(rho).sum(axis=-1)

    def electrons(self, rho: Array) -> Array:
        """What a one-particle operator is traced with: ρ less that of the empty lattice."""
        return rho

    def particles(self, matrices: Array) -> Array:
        """Without the rows and columns of holes."""
        return matrices

    def occupations(self, rho: Array) -> Array:
        """[..., orbital], from the ρ of a G_k."""
        return _diagonal(self.particles(rho))

    def excess(self, rho: Array) -> Array:
        return rho - self._half

    def mean_field(self, excess: Array) -> Array:
        """The first order in U, divided by U."""
        return _diagonal(excess)[..., None, :] * self._unit

    def mean_energy(self, excess: Array) -> Any:
        """Σ_a ⟨(n↑ − ½)(n↓ − ½)⟩ in a state without correlations."""
        return (_diagonal(excess) ** 2).sum(axis=-1)

    def mean_pairs(self, rho: Array) -> Any:
        """Σ_a ⟨n↑n↓⟩ in such a state."""
        return (_diagonal(rho) ** 2).sum(axis=-1)

    def order_parameter(self, rho: Array) -> Any:
        return None

    def second_born(self, G: S, U: TimeFunction | float) -> S:
        return second_born(G, U)

    def charged(self, G: S) -> S:
        """Q G Q."""
        return G

    def hopped(self, G: S) -> S:
        """M G M."""
        return G

    def on_site(self, matrices: Array) -> Array:
        """The part of a sum over k that is local."""
        return matrices

    def density_of_twin(self, rho: Array) -> Array:
        """That at the other momentum of a pair, as in `twins.py`."""
        raise NotImplementedError

    def with_twins(self, G: S) -> S:
        """The local function, from a sum over one G_k of each pair."""
        return G


class BothSpins(SpinForm):
    """ψ = (c↑, c↓), each with all orbitals.

    U couples the two components of an orbital. For the 2×2 blocks between two orbitals, and with
    adj M = M⁻¹ det M, the first order is U(adj ρ − ½) and the second is
    U(t) U(t′) det G(t, t′) adj G(t′, t).

    If it `has_sites`, each orbital is an atom of its own, and Σ has no elements between two.
    """

    copies = 1
    _sign_of_U = 1.0

    def __init__(self, size: int, has_sites: bool = False) -> None:
        super().__init__(size)
        self.has_sites = has_sites
        halves = np.repeat([1.0, -1.0], self.orbitals)
        self._signs = np.outer(halves, halves)
        places = np.arange(size**2).reshape(size, size)
        self._halves_swapped = np.roll(places, self.orbitals, axis=(0, 1))
        self._same_orbital = np.kron(np.ones((2, 2)), np.eye(self.orbitals))

    def mean_field(self, excess: Array) -> Array:
        return self._sign_of_U * self._adjugate(excess)

    def mean_energy(self, excess: Array) -> Any:
        return trace(self.mean_field(excess) @ excess).real / 2

    def mean_pairs(self, rho: Array) -> Any:
        return self.mean_energy(self.excess(rho)) + self.density(rho) / 2 - self.orbitals / 4

    def second_born(self, G: S, U: TimeFunction | float) -> S:
        if self.has_sites:
            G = rearranged(G, lambda x: x * self._same_orbital)
        flipped, d = rearranged(G, self._flipped), self.orbitals
        products = particle_particle(G, flipped)
        determinant = rearranged(products, lambda x: -x[..., :d, :d] - x[..., :d, d:])
        weighted = (U * determinant * U).hermitian()
        return particle_hole(rearranged(weighted, lambda x: np.tile(x, (2, 2))), flipped)

    def _flipped(self, matrices: Array) -> Array:
        """σ_y M σ_y."""
        entries = matrices.reshape(*matrices.shape[:-2], self.size**2)
        return self._signs * entries.take(self._halves_swapped, axis=-1)

    def _adjugate(self, rho: Array) -> Array:
        """Of the block of each orbital."""
        hermitian = (rho.conj() + rho.swapaxes(-1, -2)) / 2
        return self._same_orbital * self._flipped(hermitian)


class Sublattices(BothSpins):
    """ψ = (c↑ on A, c↑ on B) of a Néel state. Spin up on B is spin down on A."""

    def __init__(self) -> None:
        super().__init__(2)
        self.hop, self.order_operator = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
        self.probed = np.full((2, 2), 0.5)

    def occupations(self, rho: Array) -> Array:
        return rho.sum(axis=(-2, -1)).real[..., None] / 2

    def order_parameter(self, rho: Array) -> Any:
        return (rho[..., 0, 0] - rho[..., 1, 1]).real

    def hopped(self, G: S) -> S:
        return rearranged(G, lambda x: x[..., ::-1, ::-1])

    def on_site(self, matrices: Array) -> Array:
        return matrices * np.eye(2)

    def density_of_twin(self, rho: Array) -> Array:
        return self._signs * rho


class NeelCell(BothSpins):
    """A cell that holds both sublattices. No symmetry that ties its two spins survives a field."""

    def __init__(self, sublattices: Array) -> None:
        super().__init__(2 * len(sublattices), has_sites=True)
        self.hop = np.roll(self._unit, self.orbitals, axis=0)
        self._staggered = np.concatenate([sublattices, -sublattices])
        self.order_operator = np.diag(self._staggered)

    def occupations(self, rho: Array) -> Array:
        return np.mean(np.split(_diagonal(rho), 2, axis=-1), axis=0)

    def order_parameter(self, rho: Array) -> Any:
        return _diagonal(rho) @ self._staggered / self.orbitals

    def hopped(self, G: S) -> S:
        return rearranged(G, lambda x: np.roll(x, self.orbitals, axis=(-2, -1)))


class Nambu(BothSpins):
    """ψ = (c↑ at k, c†↓ at −k), in which the interaction is that of both spins with −U."""

    has_holes = True
    _sign_of_U = -1.0

    def __init__(self, size: int, has_sites: bool = False) -> None:
        super().__init__(size, has_sites)
        self.charge = self._signs[0]
        self.hop, self._holes = np.diag(self.charge), np.diag(1 - self.charge) / 2
        self.probed = (np.eye(size) - self._holes) / self.orbitals
        self.order_operator = self._same_orbital - np.eye(size)

    def density(self, rho: Array) -> Any:
        return _diagonal(rho) @ self.charge + self.orbitals

    def electrons(self, rho: Array) -> Array:
        return rho - self._holes

    def particles(self, matrices: Array) -> Array:
        return matrices[..., : self.orbitals, : self.orbitals]

    def order_parameter(self, rho: Array) -> Any:
        """⟨c↓c↑⟩, as a mean over the orbitals."""
        return trace(rho[..., : self.orbitals, self.orbitals :]) / self.orbitals

    def charged(self, G: S) -> S:
        return rearranged(G, lambda x: x * self._signs)

    hopped = charged

    def density_of_twin(self, rho: Array) -> Array:
        return self._unit - self._flipped(rho.conj())

    def with_twins(self, G: S) -> S:
        own = parts_of(G)
        mirrored = {name: self._flipped(part.conj()) for name, part in own.items()}
        if "matsubara" in own:
            twin = {"matsubara": reflect(mirrored["matsubara"])}
        else:
            twin = {
                "retarded": -mirrored["retarded"],
                "lesser": mirrored["retarded"] + mirrored["lesser"],
            }
            if "mixed" in own:
                twin["mixed"] = -reflect(mirrored["mixed"])
        return like(G, {name: (part + twin[name]) / 2 for name, part in own.items()})


def _diagonal(rho: Array) -> Array:
    return rho.diagonal(axis1=-2, axis2=-1).real
