"""Densities and energies at a step, and the observables of a self-energy."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, trace
from hpcnegf.dynamics.dipoles import with_dipoles
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.problem import Problem
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.grid import Step, over_times, time_of
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.sums import Sum


def measure(loop: Loop, step: Step) -> dict[str, Any]:
    """Per site and for both spins, summed over orbitals; the double occupancy is their mean."""
    system, problem, form = loop.system, loop.problem, loop.form
    time, G = time_of(system.grid, step), system.G[step]
    U, rho = over_times(problem.interaction, time), G.density_matrix()
    values = loop.closure.band_observables(step) | {"time": time, "U": U}
    if traits_of(problem.lattice).has_dipoles:
        values |= with_dipoles(loop, step, values)
    values |= {name: over_times(given, time) for name, given in problem.parameters.items()}
    correlation = 0 * U if problem.has_only_phonons else _correlation(loop, system.sigma, step)
    for contact in loop.contacts:
        energy = contact.coupling_energy(step)
        values |= contact.observables(step, energy)
        if not problem.has_only_phonons:
            correlation = correlation - energy / 2
    interaction = correlation + (U * form.mean_energy(form.excess(rho)) if problem.hartree else 0.0)
    interaction += loop.at_each_time("extra_energy", G, float, default=0.0)
    if isinstance(problem.diagrams, Sum) and problem.diagrams.hubbard_sigma is not None:
        correlation = _correlation(loop, problem.diagrams.hubbard_sigma, step)
    pairs = form.mean_pairs(rho) + correlation / np.where(U == 0, np.nan, U)
    values |= {
        "density": form.density(rho),
        "interaction_energy": interaction + values.get("phonon_coupling_energy", 0.0),
        "double_occupancy": pairs / form.orbitals,
    }
    if form.order_operator is not None:
        values["order_parameter"] = form.order_parameter(rho)
    if "order_field" in values:
        values["order_field_energy"] = (
            -values["order_field"] * trace(form.order_operator @ rho).real
        )
    values["total_energy"] = total_energy(values)
    if traits_of(problem.lattice).as_given.size > 1:
        values["density_matrix"] = rho
    if loop.reservoir:
        values |= loop.reservoir.flows(step)
    return values


def total_energy(values: Mapping[str, Any]) -> Any:
    shares = "kinetic_energy", "interaction_energy", "phonon_energy", "order_field_energy"
    return sum(values[name] for name in shares if name in values)


def _correlation(loop: Loop, sigma: TwoTimeFunction, step: Step) -> Any:
    """The formula of Galitskii and Migdal."""
    return loop.form.copies / 2 * trace(convolution_density_matrix(sigma, loop.system.G, step)).real


def prescribed(problem: Problem, time: float) -> dict[str, Any]:
    """The observables that are given, and so are exact at any time."""
    values: dict[str, Any] = {"time": time, "U": problem.interaction(time)}
    values |= {name: given(time) for name, given in problem.parameters.items()}
    if values["U"] == 0 and not problem.atom:
        values["double_occupancy"] = np.nan
    if (field := problem.lattice.field) is not None:
        values["vector_potential"] = field.vector_potential(time)
        values["electric_field"] = field.electric_field(time)
    return values


def own_observables(loop: Loop, step: Step, taken: Collection[str]) -> dict[str, Array]:
    """Those of the self-energy, whose names must not be `taken`."""
    G = loop.system.G[step]
    return loop.at_each_time("observables", G, lambda own: _checked(own, taken), default={})


def _checked(own: Mapping[str, ArrayLike], taken: Collection[str]) -> dict[str, Array]:
    values = {name: np.array(value) for name, value in own.items()}
    for name, value in values.items():
        if name in taken or name.startswith("occupation") or not name.isidentifier():
            raise ValueError(f"Its observable {name!r} needs a new name of letters, digits or _.")
        if value.dtype.kind not in "biufc":
            raise ValueError(f"Its observable {name!r} is {own[name]!r}, which is not a number.")
    return {name: value.astype(np.result_type(value, float)) for name, value in values.items()}
