"""All that a site is coupled to in a steady state, apart from the lattice or its leads."""

from dataclasses import dataclass

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.models.dos import semicircle_resolvent
from hpcnegf.models.reservoir import Reservoir, bands_in
from hpcnegf.numerics.distributions import FERMION, occupation
from hpcnegf.schemes.steady.bath import Bath, Damping
from hpcnegf.schemes.steady.dyson import from_window
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of


@dataclass(frozen=True)
class Surroundings:
    """A site's `bath` and `reservoir` as one bath. `beta` is the reservoir's unless it has one."""

    bath: Bath | None
    reservoir: Reservoir | None
    beta: float

    statistics = FERMION

    @property
    def distributions(self) -> set[tuple[float, float]]:
        """The inverse temperature and the Fermi level of each that is coupled to the site."""
        found = set()
        if self.bath and self.bath.eta:
            found.add((self.bath.beta, self.bath.mu))
        if self.reservoir and self.reservoir.coupling:
            beta = self.reservoir.beta or self.beta
            found |= {(beta, fermi_level) for _, fermi_level in bands_in(self.reservoir)}
        return found

    def self_energy(self, grid: SteadyGrid) -> tuple[Array, Array]:
        omega = fourier_of(grid).window_omega
        total = np.zeros((2, len(omega)), complex)
        if self.bath:
            total += Damping(self.bath).self_energy(grid)
        if self.reservoir:
            for center, fermi_level in bands_in(self.reservoir):
                g = semicircle_resolvent(omega - center, self.reservoir.bandwidth / 2)
                filled = occupation(omega - fermi_level, self.reservoir.beta or self.beta)
                total += self.reservoir.coupling**2 * np.array([g, -2j * g.imag * filled])
        return total[0], total[1]

    def in_time(self, grid: SteadyGrid, size: int) -> SteadyFunction:
        """The same self-energy, for each of so many orbitals."""
        retarded, lesser = np.multiply.outer(self.self_energy(grid), np.eye(size))
        return from_window(SteadyFunction.zeros(grid, size), retarded, lesser)

    def weight_change(self, grid: SteadyGrid) -> float:
        return Damping(self.bath).weight_change(grid) if self.bath else 0.0
