"""The pseudo-particles of a site, from one step to the next."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.problem import Problem
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of, over_times, require_within_cutoff, time_of
from hpcnegf.greens.impurity_scheme import ImpurityScheme
from hpcnegf.greens.slice import Parts, Slice, parts_of, wrap
from hpcnegf.models.impurity.atom import mean
from hpcnegf.models.impurity.thermal import ThermalSolver
from hpcnegf.models.self_energy import System, Workspace
from hpcnegf.numerics.distributions import FERMION


class Site:
    """Every rank solves it. Its one-particle levels are a field plus `centre`."""

    def __init__(self, problem: Problem, system: System, workspace: Workspace) -> None:
        scheme = workspace.scheme
        assert problem.atom and isinstance(scheme, ImpurityScheme)
        self._problem, self._system, self.atom = problem, system, problem.atom
        self._batches = [scheme.new_pseudo_particles(*x) for x in self.atom.distinct.shapes]
        for batch in self._batches:
            workspace.declare(f"pseudo_particles_{batch.function.size}", batch.function)
        self.centre = system.function("centre", size=problem.lattice.size)
        """The mean of the H_k."""
        self._shift = system.function("shift")  # λ of the thermal state
        self._thermal = ThermalSolver(self.atom, axis_of(system.grid))
        self.share_of_beta = 1.0
        """While the thermal state is cooled: it scales all energies, and G and Δ with them."""
        self._sigma: Parts | None = None
        self._levels: list[Array] | None = None
        self._P: Parts | None = None

    @property
    def thermal(self) -> Array:
        """P[entry, τ]."""
        return self._at(MATSUBARA)["matsubara"]

    @thermal.setter
    def thermal(self, P: Array) -> None:
        for batch, values in zip(self._batches, self.atom.distinct.split(P), strict=True):
            batch.set_thermal(values)

    def open(self, field: Array) -> None:
        """Begin a new step with this one-particle term, as an atom until it is coupled."""
        self._field = field
        self._sigma = self._levels = self._P = None

    def couple(self, delta: Slice) -> None:
        """Build the pseudo-particles' self-energy, with this hybridisation and the present P."""
        self._sigma = self.atom.diagrams.self_energy(parts_of(delta), self._at(delta.step))

    def solve(self, step: Step) -> None:
        if step is MATSUBARA:
            return self._solve_thermal()
        split, sigma = self.atom.distinct.split, self._sigma or {}
        self._levels = self._levels or split(self._shifted_hamiltonian(step))
        by_size = {name: split(part) for name, part in sigma.items()}
        for i, (batch, levels) in enumerate(zip(self._batches, self._levels, strict=True)):
            batch.solve(step, levels, {name: part[i] for name, part in by_size.items()} or None)
        self._P = None
        return None

    def green(self, step: Step) -> Slice:
        G = wrap(self._system.grid, step, FERMION, self.atom.diagrams.green(self._at(step)))
        return G if self.share_of_beta == 1 else self.share_of_beta * G

    def observables(self, step: Step) -> dict[str, Any]:
        return self.atom.observables(self._density_matrix(step), *self._parameters(step))

    def forces(self, step: Step) -> dict[str, Any]:
        return self.atom.forces(self._density_matrix(step))

    def _solve_thermal(self) -> None:
        H = self._hamiltonian(MATSUBARA)
        sigma = self._sigma["matsubara"] if self._sigma else np.zeros_like(self.thermal)
        if not (np.isfinite(H).all() and np.isfinite(sigma).all()):
            self.thermal = np.nan * sigma
            return
        levels = self.atom.levels(H)
        require_within_cutoff(self._system.grid, levels - levels.min())
        self.thermal, self._shift[MATSUBARA] = self._thermal.solve(
            self.share_of_beta * H, self.share_of_beta * sigma
        )

    def _at(self, step: Step) -> Parts:
        if step is not MATSUBARA and self._P is not None:
            return self._P
        batches = [batch.at(step) for batch in self._batches]
        P = {name: self.atom.distinct.joined([x[name] for x in batches]) for name in batches[0]}
        self._P = self._P if step is MATSUBARA else P
        return P

    def _density_matrix(self, step: Step) -> Array:
        return 1j * self._at(step)["lesser"][..., 0]

    def _parameters(self, step: Step) -> tuple[Any, dict[str, Any]]:
        problem = self._problem
        time = -1.0 if step is MATSUBARA else time_of(self._system.grid, step)
        others = {name: over_times(given, time) for name, given in problem.parameters.items()}
        return over_times(problem.interaction, time), others

    def _hamiltonian(self, step: Step) -> Array:
        system, (U, drives) = self._system, self._parameters(step)
        field = system.mean_field[step] if step is MATSUBARA else self._field  # it holds the seed
        h = field + self.centre[step] - system.mu * np.eye(system.G.size)
        return self.atom.hamiltonian(U, h, drives)

    def _shifted_hamiltonian(self, step: Step) -> Array:
        """In real time λ is only a phase. It keeps the occupied states at low frequencies."""
        H, rho = self._hamiltonian(step), -self.thermal[:, -1]
        shift = self._shift[MATSUBARA].real.item() + mean(self._hamiltonian(MATSUBARA), rho)
        return H + np.multiply.outer(self.atom.unit, shift - mean(H, rho))
