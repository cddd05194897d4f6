"""The books of a run: energy and density, less what the field, the ramp and a reservoir put in."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import Step, over_times
from hpcnegf.greens.scheme import Sources
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.self_energy import overrides
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world

_RAMP, _HEAT, _INFLOW, _FIELD = range(4)


class Balance(Sources):
    """Each source adds ∫ f dx, where x is U, t, A or H_k, and f the observable that it drives."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator, problem = propagator, propagator.problem
        traits = self._traits = traits_of(problem.lattice)
        self.has_moving_band = not traits.is_static
        # The user's own H_k may depend on time in other ways than through A(t).
        self.pairs_hold_the_band = traits.kind != "hamiltonian"
        has_ramp = callable(problem.U) or problem.ramp_time > 0
        has_own_energy = propagator.loop.workspace.state and overrides(
            problem.diagrams, "extra_energy"
        )
        self.knows_the_work = not (has_ramp and has_own_energy)
        """That of U(t) follows from the interaction energy only if all of this is due to U."""
        self.is_driven = has_ramp or problem.reservoir is not None or self.has_moving_band
        self.integrals = propagator.scheme.new_integrals(self)
        self.drift = np.zeros(2)
        """How far the energy and the density are from what they should be."""
        self._initial = np.zeros(2)
        self._put_in = np.zeros(4)
        self._kick = 0.0  # its work, which counts from output 1 on
        self._kick_so_far = 0.0

    @property
    def absorbed_energy(self) -> float:
        """The work of the field, and of any other change of the H_k."""
        return float(self._put_in[_FIELD]) + self._kick_so_far

    def follow(self) -> None:
        """Call this after every stretch. Collective."""
        if self.is_driven:
            self.integrals.cover()

    def update(self, n: int) -> None:
        """Call this for every output, in order. Collective."""
        values = self._propagator.measure(n)
        energy = values["total_energy"] + values.get("reservoir_energy", 0.0)
        present = np.array([energy, values["density"]])
        if self.is_driven:
            self._put_in = self.integrals.up_to(n)
        if n == 0:
            self._initial = present
        if n == 0 and self._traits.is_kicked:
            after = self._propagator.scheme.values_at(0, self._propagator.measure_step)
            self._kick = float(after["total_energy"] - values["total_energy"])
        self._kick_so_far = self._kick if n else 0.0
        work = self._put_in[_RAMP] + self._put_in[_HEAT] + self.absorbed_energy
        self.drift = present - self._initial - (work, self._put_in[_INFLOW])

    def save(self, writer: Writer) -> None:
        writer.put("balance/initial", self._initial)
        writer.put("balance/drift", self.drift)
        writer.put("balance/kick", self._kick)
        self.integrals.save(writer, "balance")

    def load(self, reader: Reader) -> None:
        self._initial, self.drift = reader.get("balance/initial"), reader.get("balance/drift")
        self._kick = float(reader.get("balance/kick")) if "balance/kick" in reader else 0.0
        self.integrals.load(reader, "balance")

    def pairs(self, step: Step) -> Array:
        values = self._propagator.measure_step(step)
        time = values["time"]
        pairs = [
            (self._pair_correlation(values, step), values["U"]),
            (values.get("reservoir_power", 0 * time), time),
            (values.get("reservoir_inflow", 0 * time), time),
        ]
        if (field := self._propagator.problem.lattice.field) is not None:
            potential = over_times(
                lambda t: field.vector_potential(self._traits.acting_time(t)), time
            )
            pairs += zip(-values["current"].T, potential.T, strict=True)
        return np.transpose(pairs)

    def band(self, step: Step) -> tuple[Array, Array]:
        closure = self._propagator.loop.closure
        return closure.points.density_matrices(step).swapaxes(-2, -1), closure.band[step]

    def sum_over_k(self, values: Array) -> Array:
        weights = self._propagator.loop.closure.weights
        assert weights is not None
        return world().sum(partial_sums(weights, 2 * values)).sum(axis=0).real

    def _pair_correlation(self, values: dict[str, Any], step: Step) -> Any:
        """⟨(n↑ − ½)(n↓ − ½)⟩, which the interaction energy does not reveal where U = 0."""
        energy, U = values["interaction_energy"] - values.get("neighbour_energy", 0), values["U"]
        is_known = np.abs(U) > 1e-12 * self._propagator.problem.unit
        if is_known.all():
            return energy / U
        guess = self.integrals.predicted(_RAMP, step)
        if guess is None:
            rho = self._propagator.scheme.G[step].density_matrix()
            excess = rho.diagonal(axis1=-2, axis2=-1).real - 0.5
            squares = (excess[..., None, :] @ excess[..., None])[..., 0, 0]
            guess = squares if self._propagator.problem.hartree else 0.0
        return np.where(is_known, energy / np.where(is_known, U, 1.0), guess)
