"""What the coupling −E·D adds to the observables.

The current is ⟨∂H/∂k⟩ + dP/dt with P = ⟨D⟩, and the energy of the matter leaves −E·P out. Then
dE/dt = j·E. The rate of P follows from the equation of motion, so no series is differentiated:

    dρ/dt = −i [H + mean field, ρ] − i (ρ_ΣG − ρ_ΣG†)
"""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger
from hpcnegf.dynamics.loop import Loop
from hpcnegf.greens.grid import Step, over_times, time_of
from hpcnegf.models.hopping_bands import Hoppings
from hpcnegf.models.lattice import bands_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world


def with_dipoles(loop: Loop, step: Step, values: dict[str, Any]) -> dict[str, Any]:
    """`values` has the kinetic energy and the current of H_k as a whole. Collective."""
    closure, lattice = loop.closure, loop.problem.lattice
    bands, field = bands_of(lattice), lattice.field
    assert isinstance(bands, Hoppings) and field is not None and closure.weights is not None
    time, mine = time_of(loop.system.grid, step), slice(closure.share.start, closure.share.stop)
    A, E = field.vector_potential, field.electric_field
    D = over_times(lambda t: bands.dipole(A(t), mine), time)
    slope = over_times(lambda t: bands.dipole_slope(A(t), mine, E(t)), time)
    rho = closure.points.density_matrices(step)
    half = (closure.band[step] + loop.system.mean_field[step]) @ rho
    half = half + closure.points.collisions(closure.kernel, step)
    rate = -1j * (half - dagger(half))
    terms = np.stack([_traced(D, rho), _traced(D, rate) + _traced(slope, rho)], axis=1)
    sums = world().sum(partial_sums(closure.weights, loop.form.copies * terms))
    P, change = sums.sum(axis=0).real
    coupling = -(over_times(E, time) * P).sum(axis=-1)
    return {
        "polarisation": P,
        "dipole_energy": coupling,
        "kinetic_energy": values["kinetic_energy"] - coupling,
        "current": values["current"] + change,
    }


def _traced(operators: Array, rho: Array) -> Array:
    """[k, ..., axis], from operators[..., k, axis, d, d] and rho[k, ..., d, d]."""
    return np.einsum("...kxab,k...ba->k...x", operators, rho).real
