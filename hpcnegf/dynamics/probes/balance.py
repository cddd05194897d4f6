"""The books of a run: energy and density, less what the field, the ramp and a reservoir put in."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array, trace
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import Step, over_times
from hpcnegf.greens.scheme import Sources
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.orders import NAMBU
from hpcnegf.models.self_energy import overrides
from hpcnegf.models.sums import Sum
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world

_RAMP, _HEAT, _INFLOW, _OTHERS, _FIELD = 0, 1, 2, slice(3, -1), -1
_POWERS = "reservoir_power", "phonon_power", "phonon_bath_power"


class Balance(Sources):
    """Each source adds ∫ f dx, where x is U, t, A or H_k, and f the observable that it drives."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator, problem = propagator, propagator.problem
        traits = self._traits = traits_of(problem.lattice)
        self._form = traits.form
        self._varying = [name for name, given in problem.parameters.items() if given.varies]
        has_moving_hopping = "hopping_factor" in self._varying
        if has_moving_hopping and not problem.lattice.is_closed_form:
            self._varying.remove("hopping_factor")  # its work is that on the H_k
        self.pair_count = 3 + len(self._varying)
        self.has_moving_band = not problem.lattice.is_closed_form and (
            has_moving_hopping or not traits.is_static
        )
        self.absorbs = has_moving_hopping or not traits.is_static
        # The user's own H_k may depend on time in other ways than through A(t).
        self.pairs_hold_the_band = traits.kind != "hamiltonian" and not (
            traits.has_dipoles or (has_moving_hopping and self.has_moving_band)
        )
        has_ramp = callable(problem.U) or problem.ramp_time > 0
        has_own_energy = isinstance(problem.diagrams, Sum) or all(
            overrides(problem.diagrams, hook) for hook in ("setup", "extra_energy")
        )
        self.knows_the_work = not (
            has_ramp and has_own_energy and not problem.is_interaction_constant
        )
        """That of U(t) follows from the interaction energy only if all of this is due to U."""
        has_bath = problem.phonon_bath or (problem.phonon and not problem.phonon.dressed)
        has_pair_field = traits.form.has_holes and "order_field" in problem.parameters
        sources = problem.reservoir, has_bath, has_pair_field, self._varying, self.has_moving_band
        self.is_driven = has_ramp or any(sources)
        self.integrals = propagator.scheme.new_integrals(self)
        self.drift = np.zeros(2)
        """How far the energy and the density are from what they should be."""
        self._initial = np.zeros(2)
        self._put_in = np.zeros(self.pair_count + 1)
        self._kick = 0.0  # its work, which counts from output 1 on
        self._kick_so_far = self._dipole_energy = 0.0

    @property
    def absorbed_energy(self) -> float:
        """The work of the field, and of any other change of the H_k."""
        by_name = dict(zip(self._varying, self._put_in[_OTHERS], strict=True))
        work = self._put_in[_FIELD] + by_name.get("hopping_factor", 0.0)
        return float(work + self._kick_so_far - self._dipole_energy)

    def follow(self) -> None:
        """Call this after every stretch. Collective."""
        if self.is_driven:
            self.integrals.cover()

    def update(self, n: int) -> None:
        """Call this for every output, in order. Collective."""
        values = self._propagator.measure(n)
        energy = values["total_energy"] + values.get("reservoir_energy", 0.0)
        # The work on H_k includes −E·P, which belongs to the field and not to the matter.
        self._dipole_energy = values.get("dipole_energy", 0.0)
        energy += values.get("phonon_bath_energy", 0.0) + self._dipole_energy
        present = np.array([energy, values["density"]])
        if self.is_driven:
            self._put_in = self.integrals.up_to(n)
        if n == 0:
            self._initial = present
        if n == 0 and self._traits.is_kicked:
            after = self._propagator.scheme.values_at(0, self._propagator.measure_step)
            self._kick = float(after["total_energy"] - values["total_energy"])
            self._kick += float(after.get("dipole_energy", 0.0))
        self._kick_so_far = self._kick if n else 0.0
        work = self._put_in[_RAMP] + self._put_in[_HEAT] + self._put_in[_OTHERS].sum()
        work += self._put_in[_FIELD] + self._kick_so_far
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
        paired = self._pair_inflow(values, step)
        power = sum(values.get(name, 0 * time) for name in _POWERS)
        pairs = [
            (self._pair_correlation(values, step), values["U"]),
            (power + self._propagator.mu * paired, time),
            (values.get("reservoir_inflow", 0 * time) + paired, time),
            *((self._force(name, values, step), values[name]) for name in self._varying),
        ]
        if (field := self._propagator.problem.lattice.field) is not None:
            potential = over_times(
                lambda t: field.vector_potential(self._traits.acting_time(t)), time
            )
            pairs += zip(-values["current"].T, potential.T, strict=True)
        return np.transpose(pairs)

    def band(self, step: Step) -> tuple[Array, Array]:
        closure = self._propagator.loop.closure
        rho = self._form.electrons(closure.points.density_matrices(step))
        return rho.swapaxes(-2, -1), closure.band[step]

    def sum_over_k(self, values: Array) -> Array:
        weights = self._propagator.loop.closure.weights
        assert weights is not None
        return world().sum(partial_sums(weights, self._form.copies * values)).sum(axis=0).real

    def _force(self, name: str, values: dict[str, Any], step: Step) -> Any:
        """∂H/∂x for the parameter x of this name, in which H is linear."""
        if name in (known := self._propagator.loop.forces(step)):
            return known[name]
        if name == "order_field":
            return -trace(self._form.order_operator @ self._density_matrix(step)).real
        energy = values["kinetic_energy" if name == "hopping_factor" else f"{name}_energy"]
        is_known = values[name] != 0
        guess = self.integrals.predicted(3 + self._varying.index(name), step) or 0.0
        return np.where(is_known, energy / np.where(is_known, values[name], 1.0), guess)

    def _pair_inflow(self, values: dict[str, Any], step: Step) -> Any:
        """dn/dt = −i tr [Q, H] ρ, by the pairing terms that are given from outside."""
        form, inflow = self._form, 0.0
        differences = -1j * np.subtract.outer(form.charge, form.charge)
        if form.has_holes and "order_field" in values:
            assert form.order_operator is not None
            operator = differences * form.order_operator
            inflow = -values["order_field"] * trace(operator @ self._density_matrix(step)).real
        if self._propagator.problem.spin == NAMBU:
            transposed, H = self.band(step)
            rates = (differences * H * transposed).sum(axis=(-2, -1))
            total = self.sum_over_k(rates.reshape(len(rates), np.size(values["time"])))
            inflow = inflow + total.reshape(np.shape(values["time"]))
        return inflow

    def _density_matrix(self, step: Step) -> Array:
        return self._propagator.scheme.G[step].density_matrix()

    def _pair_correlation(self, values: dict[str, Any], step: Step) -> Any:
        """⟨(n↑ − ½)(n↓ − ½)⟩, which the interaction energy does not reveal where U = 0."""
        if "U" in (known := self._propagator.loop.forces(step)):
            return known["U"]
        others = values.get("phonon_coupling_energy", 0.0) + values.get("neighbour_energy", 0.0)
        others += values.get("subtracted_energy", 0.0)
        energy, U = values["interaction_energy"] - others, values["U"]
        is_known = np.abs(U) > 1e-12 * self._propagator.problem.unit
        if is_known.all():
            return energy / U
        guess = self.integrals.predicted(_RAMP, step)
        if guess is None:
            squares = self._form.mean_energy(self._form.excess(self._density_matrix(step)))
            guess = squares if self._propagator.problem.hartree else 0.0
        return np.where(is_known, energy / np.where(is_known, U, 1.0), guess)
