"""From the G of a site to the lattice's hybridisation Δ, frequency by frequency."""

import numpy as np

from hpcnegf.arrays import Array, dagger, product
from hpcnegf.models.impurity.fit import on_one_atom
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.parallel import threads, world
from hpcnegf.schemes.steady.dyson import from_window, in_window, inverse, sandwich
from hpcnegf.schemes.steady.function import SteadyFunction


class Closure:
    """With ε_k = H_k − `centre`, and no Σ, which has a pole in a Mott gap. Collective.

    G_k = G + G∗(ε_k − Δ)∗G_k,      (1 + Σ_k w_k ε_k G_k)∗Δ = Σ_k w_k ε_k G_k ε_k.
    """

    def __init__(self, lattice: Lattice) -> None:
        self._traits, self._form = traits_of(lattice), traits_of(lattice).form
        self._on_one_atom = on_one_atom(lattice)
        self.centre, self._weights = np.zeros((lattice.size, lattice.size)), None
        if lattice.weights is not None:
            with world().together():
                share = world().share(lattice.count)
                H, self._weights = lattice.hamiltonian(0.0, share), lattice.weights[share]
            self.centre = self._local(world().sum(np.tensordot(self._weights, H, 1)))
            self._levels = H - self.centre

    def hybridisation(self, G: SteadyFunction, last: SteadyFunction) -> SteadyFunction:
        """`last` is the Δ that G was solved with."""
        if self._weights is None:
            return self._traits.hopping**2 * self._form.hopped(G)
        first, second = self._moments(*in_window(G), *in_window(last))
        screening = inverse(np.eye(G.size) + first[0])
        retarded = product(screening, second[0])
        lesser = product(screening, second[1] - product(first[1], dagger(retarded)))
        return from_window(G, retarded, (lesser - dagger(lesser)) / 2)

    def _moments(self, G: Array, G_lesser: Array, delta: Array, delta_lesser: Array) -> Array:
        """[power of ε, retarded or lesser, ω, d, d]."""
        base, source = np.eye(G.shape[-1]) + product(G, delta), G_lesser - sandwich(G, delta_lesser)
        totals, weights = np.zeros((2, 2, *G.shape), complex), self._weights
        assert weights is not None

        def add_points(start: int, stop: int) -> None:
            some = slice(start, stop)
            for level, weight in zip(self._levels, weights, strict=True):
                factor = inverse(base[some] - product(G[some], level))
                G_k = np.array([product(factor, G[some]), sandwich(factor, source[some])])
                totals[0, :, some] += (first := product(weight * level, G_k))
                totals[1, :, some] += product(first, level)

        threads.share_out(len(G), add_points)
        return self._local(world().sum(totals))

    def _local(self, matrices: Array) -> Array:
        return self._on_one_atom * self._form.on_site(matrices)
