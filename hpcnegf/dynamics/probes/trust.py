"""Whether to trust a run: the conservation laws, and the scheme's account of its errors."""

import math
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.phonon_contacts import DressedPhonon
from hpcnegf.dynamics.probes.balance import Balance
from hpcnegf.dynamics.probes.probe import Probe
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.scheme import Kernel, Setting
from hpcnegf.models.hubbard import IteratedPerturbation, Ladder, hubbard_term
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.reservoir import bands_in, edge_of
from hpcnegf.models.self_energy import name_of

_DRIFT_LIMIT = 1e-3  # for each orbital; the energy is in units of `_energy_scale`
_DRIFTS = ("energy", "density")


class Trust(Probe):
    """Its series have a row every so many outputs, but it judges all of them."""

    def __init__(self, every: int = 1) -> None:
        self._every = every
        self._largest = np.zeros(2)
        # A reservoir pulls the state back, so an old error lives on in the books alone.
        self._lasting, self._largest_lasting = np.zeros(2), np.zeros(2)

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        problem, scheme = propagator.problem, propagator.scheme
        scale, has_k_grid = _energy_scale(problem), not problem.lattice.is_closed_form
        orbitals = traits_of(problem.lattice).form.orbitals
        self._limits = _DRIFT_LIMIT * orbitals * np.array([scale, 1])
        self._survival = math.exp(-scheme.interval * _relaxation_rate(problem))
        self._balance = Balance(propagator)
        facts = has_k_grid, callable(problem.U), problem.diagrams.is_conserving
        self._judge = scheme.new_judge(
            Setting(_kernels(propagator.loop), scale, _DRIFT_LIMIT, *facts)
        )

    def follow(self) -> None:
        self._balance.follow()

    def sample(self, n: int) -> dict[str, Any]:
        self._watch_drift(n)
        self._judge.watch(n, max((self._largest_lasting / self._limits).tolist()))
        if n % self._every:
            return {}
        energy, density = self._balance.drift * [1 if self._balance.knows_the_work else np.nan, 1]
        row = _under_trust({"energy_drift": energy, "density_drift": density, **self._judge.row()})
        if self._balance.absorbs:
            row["observables/absorbed_energy"] = self._balance.absorbed_energy
        return row

    def constants(self) -> dict[str, Any]:
        return _under_trust(self._judge.constants())

    def summary(self) -> list[str]:
        diagrams, (energy, density) = self.propagator.problem.diagrams, self._largest
        energy *= self.propagator.problem.users_units.energy
        of_energy = f"{energy:.1e}" if self._balance.knows_the_work else "unknown"
        line = f"Largest drift: energy {of_energy}, density {density:.1e}"
        if self._balance.is_driven:
            line += ", less what was put in"
        if not diagrams.is_conserving:
            line += f" ({name_of(diagrams)} need not conserve them)"
        return [f"{line}. {self._judge.summary()}"]

    def warnings(self) -> list[str]:
        is_conserving = self.propagator.problem.diagrams.is_conserving
        poor = np.flatnonzero((self._largest_lasting > self._limits) & is_conserving)
        shown = self._largest * [self.propagator.problem.users_units.energy, 1]
        drift = " and ".join(f"the {_DRIFTS[n]} drifts by {shown[n]:.1e}" for n in poor)
        of_drives = self.propagator.drives.doubts()  # they explain a drift, and advise better
        excess = (self._largest_lasting / self._limits).max()
        return of_drives + self._judge.warnings("" if of_drives else drift, excess)

    def save(self, writer: Writer) -> None:
        self._balance.save(writer)
        writer.put("trust/drifts", [self._largest, self._lasting, self._largest_lasting])
        self._judge.save(writer)

    def load(self, reader: Reader) -> None:
        self._balance.load(reader)
        self._largest, self._lasting, self._largest_lasting = reader.get("trust/drifts")
        self._judge.load(reader)

    def _watch_drift(self, n: int) -> None:
        before = self._judged_drift()
        self._balance.update(n)
        drift = self._judged_drift()
        self._lasting = self._survival * self._lasting + (drift - before)
        if self._balance.integrals.is_accurate(n):
            self._largest = np.maximum(self._largest, np.abs(drift))
            self._largest_lasting = np.maximum(self._largest_lasting, np.abs(self._lasting))

    def _judged_drift(self) -> Array:
        """With the energy counted from the middle of the band, and not from the user's zero."""
        energy, density = self._balance.drift
        center = traits_of(self.propagator.problem.lattice).center
        return np.array([self._balance.knows_the_work * (energy - center * density), density])


def _under_trust(values: dict[str, Any]) -> dict[str, Any]:
    return {f"trust/{name}": value for name, value in values.items()}


def _kernels(loop: Loop) -> list[Kernel]:
    """What has to decay in this model. All of it is the same on every rank."""
    system, diagrams = loop.system, hubbard_term(loop.problem.diagrams)
    found = [Kernel("Σ", system.sigma, is_self_energy=True)]
    if loop.reservoir:
        found.append(Kernel("the reservoir's Σ", loop.reservoir.sigma, is_self_energy=True))
    if system.lattice.is_closed_form:
        found.append(Kernel("the hybridisation", system.G, is_self_energy=False))
    elif isinstance(diagrams, IteratedPerturbation):
        found.append(Kernel("G, which makes the Weiss field,", system.G, is_self_energy=False))
    if isinstance(diagrams, Ladder):
        found.append(Kernel("χ₀", loop.workspace.state["bare"], is_self_energy=False))
    for contact in loop.contacts:
        if isinstance(contact, DressedPhonon):
            found.append(Kernel("the phonon's Π", contact.polarisation, is_self_energy=False))
    return found


def _energy_scale(problem: Problem) -> float:
    """The hopping, on a chain or the Bethe lattice with a moderate U."""
    bath = edge_of(problem.reservoir)
    U = problem.interaction(problem.ramp_time), problem.initial_interaction
    return max(traits_of(problem.lattice).energy_scale, bath, *map(abs, U)) / 2 or problem.unit


def _relaxation_rate(problem: Problem) -> float:
    """By the golden rule, for a level in the middle of the reservoir's band."""
    reservoir = problem.reservoir
    if not reservoir or all(center for center, _ in bands_in(reservoir)):
        return 0.0
    return 8 * reservoir.coupling**2 / reservoir.bandwidth
