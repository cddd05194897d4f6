"""A jump of the H_k just after t = 0. It changes no G, so the schemes begin behind it."""

from typing import Any

import numpy as np

from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.measurement import total_energy
from hpcnegf.greens.grid import Step
from hpcnegf.models.lattice import traits_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world


def before_kick(loop: Loop, after: dict[str, Any]) -> dict[str, Any]:
    """The observables of the initial state, from those just after t = 0. Collective."""
    lattice, closure = loop.problem.lattice, loop.closure
    assert closure.weights is not None
    operators = lattice.hamiltonian(0.0, closure.share)[:, None]
    if (velocity := lattice.velocity(0.0, closure.share)) is not None:
        operators = np.concatenate([operators, velocity], axis=1)

    form = traits_of(lattice).form
    if factor := loop.problem.parameters.get("hopping_factor"):
        operators = factor(0.0) * operators

    def density_matrices(step: Step) -> dict[str, Any]:
        return {"rho": np.moveaxis(form.electrons(closure.points.density_matrices(step)), 0, -3)}

    transposed = loop.scheme.values_at(0, density_matrices)["rho"].swapaxes(-2, -1)[:, None]
    moments = form.copies * (operators * transposed).sum(axis=(-2, -1)).real
    energy, *current = world().sum(partial_sums(closure.weights, moments)).sum(axis=0).real
    before = after | {"kinetic_energy": energy}
    if "dipole_energy" in after:
        before["dipole_energy"] = 0.0
    before["total_energy"] = total_energy(before)
    if lattice.field is not None:
        A = lattice.field.vector_potential(0.0)
        j, symmetry = np.array(current), traits_of(lattice).symmetry
        before |= {"current": symmetry.mean_vector(j) if symmetry else j, "vector_potential": A}
    return before
