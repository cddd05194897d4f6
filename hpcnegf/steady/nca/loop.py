"""Dynamical mean-field theory in a steady state, where the unknown is (Δ, P, μ)."""

from dataclasses import replace

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.slice import wrap
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.orders import NO_ORDER, absence_of, seed_of
from hpcnegf.models.strength import band_width
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.parallel import world
from hpcnegf.parallel.blas import serial_libraries
from hpcnegf.schemes.steady.accuracy import Assessment, assess
from hpcnegf.schemes.steady.dyson import convolution_density_matrix
from hpcnegf.schemes.steady.equilibrium import impose_equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.steady.model import SteadyState
from hpcnegf.steady.nca.closure import Closure
from hpcnegf.steady.nca.iteration import Iteration
from hpcnegf.steady.nca.site import SteadySite
from hpcnegf.steady.phonons import SteadyPhonons
from hpcnegf.steady.problem import SteadyProblem

_SETTLED, _SETTLED_IN_ORDER = 1e-2, 1e-3
_PULL = 1.0
"""How far μ moves in an iteration, in widths of the band for each electron that is missing."""


class SiteLoop:
    """It has the methods of `steady.loop.Loop`. Collective."""

    @serial_libraries()
    def __init__(self, problem: SteadyProblem) -> None:
        assert problem.atom
        self.problem, self._closure = problem, Closure(problem.lattice)
        self._width = band_width(problem.lattice, problem.reservoir) or 1 / problem.beta
        beta, edge = problem.equilibrium or (None, 0.0)
        self._site = SteadySite(problem.atom, problem.grid, self._width, None if edge else beta)
        self._phonons = SteadyPhonons(problem)
        self._baths = problem.surroundings.in_time(problem.grid, problem.lattice.size)
        settled = _SETTLED_IN_ORDER if problem.order else _SETTLED
        self._iteration = Iteration(
            self._site, self._image, self._first(), problem.method, problem.mixing, settled
        )

    @property
    def errors(self) -> list[float]:
        return self._iteration.errors

    @property
    def is_converged(self) -> bool:
        return self._iteration.has_reached(self.problem.tolerance)

    @serial_libraries()
    def advance(self) -> None:
        self._iteration.advance()
        if self.is_converged:
            self._site.require_sum_rule()

    def state(self) -> SteadyState:
        problem, (delta, P, mu) = self.problem, self._unpacked(self._iteration.result)
        G, form = self._site.green(P), problem.form
        own = self._site.observables(P, problem.U) | self._phonons.observables(G)
        energy = float(own.pop("interaction_energy") + own.get("phonon_coupling_energy", 0.0))
        own["kinetic_energy"] = form.copies * convolution_density_matrix(delta, G).trace().real
        rho = G.density_matrix()
        own["kinetic_energy"] += form.copies * (self._closure.centre @ rho).trace().real
        if (order := form.order_parameter(rho)) is not None:
            own["order_parameter"] = order
        numbers, errors = (mu, float(form.density(rho)), energy), np.array(self.errors)
        return SteadyState(
            G, None, None, *numbers, errors=errors, observables=own, hybridisation=delta
        )

    @serial_libraries()
    def assessment(self) -> Assessment:
        problem, state = self.problem, self.state()
        assert state.hybridisation is not None
        reach = traits_of(problem.lattice).reach(state.mu) + abs(problem.U) / 2
        found = self._site.judged(assess(state.G, state.hybridisation, reach=reach))
        order = abs(state.observables.get("order_parameter", 1.0))
        if problem.order and order < max(NO_ORDER, 1e3 * problem.tolerance):
            absence = absence_of(problem.order, problem.beta)
            found = replace(found, complaints=(*found.complaints, absence))
        return world().broadcast(found.at_temperature(problem.beta, self._width))

    def save(self, writer: Writer) -> None:
        delta, P, mu = self._unpacked(self._iteration.result)
        for name, function in (("G", self._site.green(P)), ("hybridisation", delta)):
            writer.put(f"steady/{name}", [function.retarded, function.lesser])
        writer.put("mu", mu)
        self._iteration.save(writer, self.is_converged)

    def load(self, reader: Reader) -> None:
        self._iteration.load(reader)

    def _first(self) -> Array:
        problem, lattice = self.problem, self.problem.lattice
        mu = problem.mu if problem.filling is None else self._atomic_mu(problem.filling)
        seed = np.sign(problem.order_field or 1) * seed_of(lattice, 0.0) if problem.order else 0.0
        P = self._site.guess(self._hamiltonian(mu, seed), problem.beta)
        G = problem.form.hopped(self._thermal(self._site.green(P)))
        return self._packed(band_width(lattice) ** 2 * G, P, mu)

    def _atomic_mu(self, filling: float) -> float:
        """Of the first guess. From the gap, the way to a doped state leads past narrow lines."""
        from scipy.optimize import brentq

        problem, site = self.problem, self._site

        def excess(mu: float) -> float:
            G = site.green(site.guess(self._hamiltonian(mu), problem.beta))
            return float(problem.form.density(G.density_matrix())) - filling

        center = traits_of(problem.lattice).center
        reach = np.ptp(site.atom.levels(self._hamiltonian(center))) + 40 * (
            self._width + 1 / problem.beta
        )
        if abs(excess(center)) < 1e-9:
            return center
        return float(
            brentq(excess, center - 2 * reach, center + 2 * reach, xtol=0.01 * self._width)
        )

    def _image(self, x: Array, may_grow: bool) -> Array:
        problem, site = self.problem, self._site
        delta, P, mu = self._unpacked(x)
        total = delta + self._baths
        if problem.phonon or problem.phonon_bath:
            total = self._phonons.added_to(total, self._thermal(site.green(P)))
        P = site.solve(self._hamiltonian(mu), total, P, may_grow)
        G = site.green(P)
        if problem.filling is not None:
            mu += _PULL * self._width * (problem.filling - problem.form.density(G.density_matrix()))
        delta = self._thermal(self._closure.hybridisation(G, delta))
        return self._packed(delta, P, mu)

    def _hamiltonian(self, mu: float, seed: Array | float = 0.0) -> Array:
        problem, operator = self.problem, self.problem.form.order_operator
        h = self._closure.centre - mu * np.eye(problem.lattice.size) + seed
        h = h if operator is None else h - problem.order_field * operator
        return self._site.atom.hamiltonian(problem.U, h, {})

    def _thermal(self, function: SteadyFunction) -> SteadyFunction:
        """Without this, an isolated lattice would be steady at any temperature."""
        if (equilibrium := self.problem.equilibrium) is None:
            return function
        return impose_equilibrium(function, beta=equilibrium[0], mu=equilibrium[1])

    def _packed(self, delta: SteadyFunction, P: Array, mu: float) -> Array:
        parts = np.array([delta.retarded, delta.lesser]) / self._width**2
        return np.concatenate([parts.ravel(), P.ravel(), [mu / self._width]])

    def _unpacked(self, x: Array) -> tuple[SteadyFunction, Array, float]:
        grid, size = self.problem.grid, self.problem.lattice.size
        delta, P = np.split(x[:-1], [grid.size * size**2])
        retarded, lesser = self._width**2 * delta.reshape(2, -1, size, size)
        parts = {"retarded": retarded, "lesser": lesser}
        mu = self.problem.mu if self.problem.filling is None else self._width * float(x[-1].real)
        return wrap(grid, 0, FERMION, parts, kind=SteadyFunction), P.reshape(2, -1, len(lesser)), mu
