"""The books of a run: energy and density, less what the field, the ramp and a reservoir put in."""

from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import Step
from hpcnegf.models.lattice import traits_of
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world

_RAMP, _HEAT, _INFLOW, _FIELD = range(4)


class Balance:
    """Each source adds ∫ f dx, where x is U, t, A or H_k, and f the observable that it drives."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator, problem = propagator, propagator.problem
        self._traits = traits_of(problem.lattice)
        has_ramp = callable(problem.U) or problem.ramp_time > 0
        self.is_driven = has_ramp or problem.reservoir is not None or not self._traits.is_static
        self.integrals = propagator.scheme.new_integrals()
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

    def update(self, n: int) -> None:
        """Call this for every output, in order. Collective."""
        values = self._propagator.measure(n)
        energy = values["total_energy"] + values.get("reservoir_energy", 0.0)
        present = np.array([energy, values["density"]])
        if self.is_driven:
            self._integrate(n)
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
        writer.put("balance/put_in", self._put_in)
        writer.put("balance/kick", self._kick)
        self.integrals.save(writer, "balance")

    def load(self, reader: Reader) -> None:
        self._initial, self.drift = reader.get("balance/initial"), reader.get("balance/drift")
        self._put_in = reader.get("balance/put_in")
        self._kick = float(reader.get("balance/kick")) if "balance/kick" in reader else 0.0
        self.integrals.load(reader, "balance")

    def _integrate(self, n: int) -> None:
        added = self.integrals.extend(n, self._sources)
        # The user's own H_k may depend on time in other ways than through A(t).
        field = self._band_work() if self._traits.kind == "hamiltonian" else added[_FIELD:]
        before = 0 if self.integrals.is_afresh else self._put_in
        self._put_in = before + np.append(added[:_FIELD], field.sum())

    def _sources(self, step: Step) -> Array:
        """[..., f or x, source]."""
        values = self._propagator.measure_step(step)
        time = values["time"]
        pairs = [
            (self._pair_correlation(values, step), values["U"]),
            (values.get("reservoir_power", 0 * time), time),
            (values.get("reservoir_inflow", 0 * time), time),
        ]
        if "vector_potential" in values:
            pairs += zip(-values["current"].T, values["vector_potential"].T, strict=True)
        return np.transpose(pairs)

    def _pair_correlation(self, values: dict[str, Any], step: Step) -> Any:
        """⟨(n↑ − ½)(n↓ − ½)⟩, which the interaction energy does not reveal where U = 0."""
        energy, U = values["interaction_energy"], values["U"]
        is_known = np.abs(U) > 1e-12
        if is_known.all():
            return energy / U
        guess = self.integrals.predicted(_RAMP, step)
        if guess is None:
            rho = self._propagator.scheme.G[step].density_matrix()
            excess = rho.diagonal(axis1=-2, axis2=-1).real - 0.5
            squares = (excess[..., None, :] @ excess[..., None])[..., 0, 0]
            guess = squares if self._propagator.problem.hartree else 0.0
        return np.where(is_known, energy / np.where(is_known, U, 1.0), guess)

    def _band_work(self) -> Array:
        """2 Σ_k w_k ∫ tr ρ_k dH_k, with the same bits on any number of ranks."""
        closure = self._propagator.loop.closure
        assert closure.weights is not None

        def transposed(step: Step) -> Array:
            return closure.points.density_matrices(step).swapaxes(-2, -1)

        work = 2 * self.integrals.over_newest(transposed, closure.band.__getitem__).sum(axis=(1, 2))
        return world().sum(partial_sums(closure.weights, work[:, None])).sum(axis=0).real
