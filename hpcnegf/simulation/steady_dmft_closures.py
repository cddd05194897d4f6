"""From a local self-energy to the lattice's local G and Weiss field, frequency by frequency."""

from dataclasses import dataclass

import numpy as np

from hpcnegf.arrays import Array, dagger, product
from hpcnegf.greens.steady import SteadyFunction
from hpcnegf.models.dos import semicircle_resolvent
from hpcnegf.models.lattice import Lattice
from hpcnegf.parallel import threads, world
from hpcnegf.solvers.steady_dyson import in_window, inverse, resolvent, sandwich

_TINY = 1e-150


@dataclass(frozen=True)
class Medium:
    """What acts on a site besides the hopping, in the grid's window.

    `retarded` and `lesser` are the whole local self-energy; `lesser` is None in equilibrium.
    """

    omega: Array
    level: Array
    retarded: Array
    lesser: Array | None


def causal(self_energy: Array) -> Array:
    """A scalar Σ^R with no gain, which noise or an extrapolated iterate may have given it."""
    if self_energy.shape[-1] > 1:
        return self_energy
    return self_energy.real + 1j * np.minimum(self_energy.imag, -_TINY)


def local_green(
    lattice: Lattice, medium: Medium, last: SteadyFunction
) -> tuple[Array, Array | None]:
    """G^R(ω) and, out of equilibrium, G^<(ω). `last` is the iterate. Collective for a k-sum."""
    if not lattice.is_closed_form:
        return _k_sum(lattice, medium)
    if last.grid._is_spectral:
        return _hilbert_transform(lattice.hopping, medium)
    return _one_more_shell(lattice.hopping**2 * last, medium)


def weiss_field(
    G: tuple[Array, Array | None], sigma: tuple[Array, Array]
) -> tuple[Array, Array | None]:
    """𝒢 with 𝒢⁻¹ = G⁻¹ + Σ."""
    undressing = inverse(np.eye(G[0].shape[-1]) + product(G[0], sigma[0]))
    retarded = product(undressing, G[0])
    if G[1] is None:
        return retarded, None
    return retarded, sandwich(undressing, G[1]) - sandwich(retarded, sigma[1])


def _k_sum(lattice: Lattice, medium: Medium) -> tuple[Array, Array | None]:
    assert lattice.weights is not None
    share = world().share(lattice.count)
    totals = np.zeros((1 if medium.lesser is None else 2, *medium.retarded.shape), complex)
    without_hopping = np.multiply.outer(medium.omega, np.eye(lattice.size))
    without_hopping = without_hopping - medium.level - medium.retarded

    def add_points(start: int, stop: int) -> None:
        for H, weight in zip(hamiltonians, weights, strict=True):
            G = inverse(without_hopping[start:stop] - H)
            totals[0, start:stop] += weight * G
            if medium.lesser is not None:
                totals[1, start:stop] += weight * sandwich(G, medium.lesser[start:stop])

    with world().together():
        hamiltonians, weights = lattice.hamiltonian(0.0, share), lattice.weights[share]
        threads.share_out(len(medium.omega), add_points)
    retarded, *lesser = world().sum(totals)
    return retarded, lesser[0] if lesser else None


def _hilbert_transform(hopping: float, medium: Medium) -> tuple[Array, Array | None]:
    z = medium.omega[:, None, None] - medium.level - medium.retarded
    G = semicircle_resolvent(z, 2 * hopping)
    if medium.lesser is None:
        return G, None
    # Every G_k has the distribution of the local self-energy, and so has their sum.
    distribution = np.clip(medium.lesser.imag / (2 * z.imag), 0, 1)
    return G, -distribution * (G - dagger(G))


def _one_more_shell(hybridisation: SteadyFunction, medium: Medium) -> tuple[Array, Array | None]:
    """NESSi's iteration, whose fixed point holds the error of transforming the hybridisation."""
    retarded, lesser = in_window(hybridisation)
    G = resolvent(medium.omega, medium.level, medium.retarded + retarded)
    return G, None if medium.lesser is None else sandwich(G, medium.lesser + lesser)
