"""Densities, energies and occupations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.dynamics.probes.probe import ByK, Probe
from hpcnegf.greens.convolution import convolution_density_matrix

if TYPE_CHECKING:
    from hpcnegf.dynamics.loop import Loop
    from hpcnegf.dynamics.propagator import Propagator

_DOUBTFUL_CHANGE = 1e-4


def measure(loop: Loop, step: int) -> dict[str, Any]:
    """Per site and for both spins, summed over orbitals; the double occupancy is their mean."""
    system, problem = loop.system, loop.problem
    time = step * problem.h
    G = system.G[step]
    U, rho = problem.interaction(time), G.density_matrix()
    n = rho.diagonal().real
    correlation = convolution_density_matrix(system.sigma, system.G, step).trace().real
    interaction = correlation + (U * ((n - 0.5) ** 2).sum() if problem.hartree else 0.0)
    interaction += loop.call(problem.diagrams.extra_energy, G, float)
    values = loop.closure.band_observables(step) | {
        "time": time,
        "U": U,
        "density": 2 * n.sum(),
        "interaction_energy": interaction,
        "double_occupancy": ((n**2).sum() + correlation / U) / len(n) if U else np.nan,
    }
    values["total_energy"] = values["kinetic_energy"] + interaction
    if len(n) > 1:
        values["density_matrix"] = rho
    if (field := problem.lattice.field) is not None:
        values["vector_potential"] = field.vector_potential(time)
        values["electric_field"] = field.electric_field(time)
    if loop.reservoir:
        values |= loop.reservoir.flows(step)
    return values


def occupations(loop: Loop, step: int) -> dict[str, ArrayLike | ByK]:
    """At a step that the G_k have reached."""
    values = loop.closure.occupations(step)
    return {
        "observables/occupation": ByK(values[:, 0] if values.shape[1] == 1 else values),
        "observables/occupation_time": step * loop.problem.h,
    }


class Observables(Probe):
    def __init__(self, every: int = 1) -> None:
        self._every = every

    def attach(self, propagator: Propagator) -> None:
        self._propagator = propagator

    def sample(self, propagator: Propagator, step: int) -> dict[str, ArrayLike | ByK]:
        loop = propagator.loop
        row: dict[str, Any] = {}
        if step % self._every == 0:
            row |= propagator.measure(step)
            own = loop.problem.diagrams.observables
            row |= loop.call(own, propagator.local[step], lambda values: _new(values, row))
        return {f"observables/{name}": value for name, value in row.items()}

    def constants(self) -> dict[str, ArrayLike]:
        return {"mu": self._propagator.mu}

    def warnings(self) -> list[str]:
        propagator = self._propagator
        passes = propagator.problem.passes
        if passes is None or propagator.largest_change <= _DOUBTFUL_CHANGE:
            return []
        return [
            f"With passes = {passes}, the last pass of a step still changed G by "
            f"{propagator.largest_change:.1g}. Give more passes, or leave them to the tolerance."
        ]


def _new(own: Mapping[str, ArrayLike], taken: Mapping[str, Any]) -> dict[str, Array]:
    values = {name: np.array(value) for name, value in own.items()}
    for name, value in values.items():
        if name in taken or name.startswith("occupation") or not name.isidentifier():
            raise ValueError(f"Its observable {name!r} needs a new name of letters, digits or _.")
        if value.dtype.kind not in "biufc":
            raise ValueError(f"Its observable {name!r} is {own[name]!r}, which is not a number.")
    return {name: value.astype(np.result_type(value, float)) for name, value in values.items()}
