"""The loop with Σ_k from the G_k. The local G and Σ are their means."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, trace
from hpcnegf.dynamics.loop import Loop, SelfEnergyError
from hpcnegf.dynamics.problem import Problem
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.grid import MATSUBARA, Step, name_step
from hpcnegf.greens.momentum_scheme import MomentumScheme
from hpcnegf.greens.on_lattice import OnLattice, density_matrices, lattice_asymmetry, local_part
from hpcnegf.greens.scheme import Stretch
from hpcnegf.greens.slice import Slice, magnitude
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.hubbard import BUILT_IN, RandomPhase
from hpcnegf.models.potentials import for_each_class, interaction_on
from hpcnegf.models.self_energy import name_of, overrides
from hpcnegf.stopwatch import Stopwatch


class MomentumLoop(Loop):
    """V couples the charges of orbitals, each counted from half filling."""

    scheme: MomentumScheme

    def __init__(self, problem: Problem, scheme: MomentumScheme, stopwatch: Stopwatch) -> None:
        super().__init__(problem, scheme, stopwatch)
        self.zone = zone = scheme.zone
        zone.stopwatch = stopwatch
        V = interaction_on(problem.lattice, zone.shape, problem.V)
        self._uniform_V = V[0].real * problem.hartree
        self._V_on_sites = zone.on_sites(for_each_class("V(q)", V, zone.classes)).real

    def state(self) -> dict[str, TwoTimeFunction | TimeFunction]:
        return super().state() | {"sigma_k": self.scheme.sigma_k}

    def open_steps(self, steps: Sequence[Step]) -> None:
        super().open_steps(steps)
        if (step := steps[-1]) is not MATSUBARA:
            sigma, rho = self.scheme.predict(step)
            self.scheme.fock = self.fock(rho)
            self.store_resolved(sigma)

    def update_self_energies(self, stretch: Stretch) -> None:
        diagrams, (G,) = self.problem.diagrams, stretch.slices
        if overrides(diagrams, "time_local"):
            stretch.follow(self._time_local)
        with self._stopwatch("self-energy"):
            self.system.mean_field[G.step] = self.mean_field(G)
            self.scheme.fock = self.fock(self.closure.points.density_matrices(G.step))
            sigma = self.resolved_sigma(G.step)
            is_doubted = stretch.is_first and type(diagrams) not in BUILT_IN.values()
            self._asymmetry = lattice_asymmetry(sigma) if is_doubted else 0.0
            self.store_resolved(sigma.hermitian())

    def resolved_sigma(self, step: Step) -> Slice:
        """From the present G_k."""
        return self._call(self.problem.diagrams, self.closure.points.function[step], _checked)

    def sigma(self, G: Slice) -> Slice:
        return local_part(self.resolved_sigma(G.step))

    def store_resolved(self, sigma: Slice) -> None:
        self.scheme.sigma_k[sigma.step] = sigma
        local = local_part(sigma)
        if sigma.step is not MATSUBARA and not np.isfinite(magnitude(local)):
            raise SelfEnergyError(
                self.scheme.instability()
                or f"The self-energy {name_of(self.problem.diagrams)} returned NaN or infinite "
                f"values at {name_step(sigma.step)}."
            )
        self.store(self.system.G[sigma.step], local)

    def mean_field(self, G: Slice) -> Array:
        shifts = self._charges(G.density_matrix()) @ self._uniform_V
        return super().mean_field(G) + shifts[..., None] * self._unit

    def fock(self, rho: Array) -> Array:
        """−(1/N) Σ_q V(q) ρ_{k−q}, for this rank's ρ[k, ..., d, d]."""
        if not self._V_on_sites.any():
            return 0 * rho
        rho = self._unsubtracted(rho)
        V, columns = self._V_on_sites[:, None], rho if rho.ndim == 4 else rho[:, None]
        (fock,) = self.zone.through_space([columns], lambda x, _: [-V * x[0]])
        return (fock + dagger(fock)).reshape(rho.shape) / 2

    def amended(self, values: dict[str, Any], step: Step) -> dict[str, Any]:
        points, diagrams, U = self.closure.points, self.problem.diagrams, values["U"]
        G, rho_k = self.system.G[step], points.density_matrices(step)
        rho = G.density_matrix()
        n = rho.diagonal(axis1=-2, axis2=-1).real
        correlation = convolution_density_matrix(self.scheme.sigma_k, points.function, step)
        of_U, of_V = trace(correlation).real, 0.0
        if has_V := self._V_on_sites.any():
            if isinstance(diagrams, RandomPhase):
                pairs = diagrams.correlated_pairs(step)
                of_U, of_V = U * pairs, of_U - U * pairs
            of_V += np.vecdot(charges := self._charges(rho), charges @ self._uniform_V) / 2
            of_V += self.zone.mean(trace(self.fock(rho_k) @ self._unsubtracted(rho_k))).real
        hartree = U * ((n - 0.5) ** 2).sum(axis=-1) if self.problem.hartree else 0.0
        interaction = of_U + hartree + of_V + self.at_each_time("extra_energy", G, float, 0.0)
        pairs = (n**2).sum(axis=-1) + of_U / np.where(U == 0, np.nan, U)
        return values | {
            "interaction_energy": interaction,
            "total_energy": values["kinetic_energy"] + interaction,
            "double_occupancy": pairs / G.size,
            **({"neighbour_energy": of_V} if has_V else {}),
        }

    def _charges(self, rho: Array) -> Array:
        """From half filling, or from the initial state if the bands hold its first order."""
        origin = self.system.G[MATSUBARA].density_matrix() if self.subtraction else self._unit / 2
        return 2 * (rho - origin).diagonal(axis1=-2, axis2=-1).real

    def _unsubtracted(self, rho_k: Array) -> Array:
        if not self.subtraction:
            return rho_k
        initial = density_matrices(self.closure.points.function[MATSUBARA])
        return rho_k - (initial if rho_k.ndim == 3 else initial[:, None])


def _checked(sigma: Any) -> Slice:
    if not isinstance(sigma, OnLattice):
        raise TypeError(f"It returned a {type(sigma).__name__}, but has to return a slice like G.")
    return sigma
