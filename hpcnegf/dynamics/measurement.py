"""Densities and energies at a step, and the observables of a self-energy."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, trace
from hpcnegf.dynamics.loop import Loop
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.grid import Step, over_times, time_of
from hpcnegf.models.lattice import traits_of


def measure(loop: Loop, step: Step) -> dict[str, Any]:
    """Per site and for both spins, summed over orbitals; the double occupancy is their mean."""
    system, problem = loop.system, loop.problem
    time, G = time_of(system.grid, step), system.G[step]
    U, rho = over_times(problem.interaction, time), G.density_matrix()
    n = rho.diagonal(axis1=-2, axis2=-1).real
    correlation = trace(convolution_density_matrix(system.sigma, system.G, step)).real
    interaction = correlation + (U * ((n - 0.5) ** 2).sum(axis=-1) if problem.hartree else 0.0)
    interaction += loop.at_each_time("extra_energy", G, float, default=0.0)
    pairs = (n**2).sum(axis=-1) + correlation / np.where(U == 0, np.nan, U)
    values = loop.closure.band_observables(step) | {
        "time": time,
        "U": U,
        "density": 2 * n.sum(axis=-1),
        "interaction_energy": interaction,
        "double_occupancy": pairs / G.size,
    }
    values["total_energy"] = values["kinetic_energy"] + interaction
    if G.size > 1:
        values["density_matrix"] = rho
    if (field := problem.lattice.field) is not None:
        acting = traits_of(problem.lattice).acting_time
        values["vector_potential"] = over_times(lambda t: field.vector_potential(acting(t)), time)
        values["electric_field"] = over_times(field.electric_field, time)
    if loop.reservoir:
        values |= loop.reservoir.flows(step)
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
