"""The occupations of the bands at the kinetic momentum, k − A(t)."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics import unfolding
from hpcnegf.dynamics.probes.observables import Occupations
from hpcnegf.dynamics.probes.probe import ByK
from hpcnegf.dynamics.problem import Problem
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.models.band_basis import BandBasis
from hpcnegf.models.lattice import bands_of, traits_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world

_SAME_POTENTIAL = 1e-13


def occupations_probe(problem: Problem, every: int) -> Occupations:
    traits = traits_of(problem.lattice)
    has_bands = traits.model and traits.as_given.size > 1 and traits.form.order_operator is None
    return BandOccupations(every) if has_bands else Occupations(every)


class BandOccupations(Occupations):
    """The bands are those of the hoppings, with the mean field of the initial state."""

    _held: tuple[Array, BandBasis] | None = None

    def sample(self, n: int) -> dict[str, Any]:
        if n % self._every:
            return {}
        scheme, loop = self.propagator.scheme, self.propagator.loop
        lattice = self.propagator.problem.lattice
        rho = scheme.values_at(n, self._density_matrices)["rho"]
        by_band = self._basis(scheme.time(n)).shares(rho[:, None])[:, 0]
        assert loop.closure.weights is not None
        total = world().sum(partial_sums(loop.closure.weights, by_band)).sum(axis=0).real
        return {
            "observables/occupation": ByK(unfolding.occupations(lattice, rho)),
            "observables/occupation_time": scheme.time(n),
            "observables/band_occupation": ByK(unfolding.same_for_images(lattice, by_band)),
            "observables/band_population": loop.form.copies * total,
        }

    def _density_matrices(self, step: Step) -> dict[str, Array]:
        return {
            "rho": np.moveaxis(self.propagator.loop.closure.points.density_matrices(step), 0, -3)
        }

    def _basis(self, time: float) -> BandBasis:
        lattice, share = self.propagator.problem.lattice, self.propagator.loop.closure.share
        A = np.zeros(1) if lattice.field is None else lattice.field.vector_potential(time)
        if self._held is None or largest(A - self._held[0]) > _SAME_POTENTIAL:
            H = bands_of(lattice).hamiltonian(0.0, A, slice(share.start, share.stop))
            H = H + self.propagator.scheme.mean_field[MATSUBARA]
            self._held = A, BandBasis(H, traits_of(lattice).energy_scale)
        return self._held[1]
