"""Whether to trust a run: the decay of the kernel at the cut-off, and the conservation laws."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcnegf.dynamics.probes.balance import Balance
from hpcnegf.dynamics.probes.decay import Tail, moduli, tails
from hpcnegf.dynamics.probes.probe import Probe
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.self_energy import name_of
from hpcnegf.numerics.weights import MAX_ORDER

if TYPE_CHECKING:
    from hpcnegf.dynamics.problem import Problem
    from hpcnegf.dynamics.propagator import Propagator
    from hpcnegf.greens.archive import Reader, Writer

_TAIL_EVERY = 10  # steps
_DRIFT_LIMIT = 1e-3  # for each orbital; the energy is in units of `_energy_scale`
_DRIFTS = ("energy", "density")
_TAIL_STATE = ("newest", "worst", "neglected", "excess")


class Trust(Probe):
    """Its series have a row every so many steps, but it judges all steps."""

    def __init__(self, every: int = 1) -> None:
        self._every = every
        self._balance = Balance()
        self._largest = np.zeros(2)
        # A reservoir pulls the state back, so an old error lives on in the books alone.
        self._lasting, self._largest_lasting = np.zeros(2), np.zeros(2)
        # How much the cut-off could explain when a drift first passed its limit.
        self._neglected_by_then = -1.0
        self._loaded: dict[str, Any] = {}

    def attach(self, propagator: Propagator) -> None:
        self._propagator = propagator
        problem = self._problem = propagator.problem
        self._scale = _energy_scale(problem)
        self._limits = _DRIFT_LIMIT * problem.lattice.size * np.array([self._scale, 1])
        self._survival = math.exp(-problem.h * _relaxation_rate(problem))
        self._tails = tails(propagator.loop)
        for name, values in self._loaded.items():
            for tail, value in zip(self._tails, values, strict=True):
                setattr(tail, name, value)

    def sample(self, propagator: Propagator, step: int) -> dict[str, Any]:
        self._watch_drift(step)
        is_due = step % _TAIL_EVERY == 0 or not self._is_truncated(step - 1)
        if is_due and self._is_truncated(step):
            for tail in self._tails:
                tail.update(step, _TAIL_EVERY * self._problem.h, self._scale)
        if step % self._every:
            return {}
        row = {
            "trust/energy_drift": self._balance.drift[0],
            "trust/density_drift": self._balance.drift[1],
            "trust/kernel_tail": max(tail.newest for tail in self._tails),
        }
        if not self._problem.lattice._is_static:
            row["observables/absorbed_energy"] = self._balance.absorbed_energy
        return row

    def constants(self) -> dict[str, Any]:
        """The newest slice against lag."""
        propagator = self._propagator
        found: dict[str, Any] = {}
        for name, window in (("green", propagator.local), ("self_energy", propagator.sigma)):
            retarded, lesser = moduli(window, propagator.step)
            found |= {f"trust/{name}_retarded": retarded, f"trust/{name}_lesser": lesser}
        return found | {"trust/lag": self._problem.h * np.arange(len(lesser))}

    def summary(self) -> list[str]:
        problem, (energy, density) = self._problem, self._largest
        line = f"Largest drift: energy {energy:.1e}, density {density:.1e}"
        if self._balance.is_driven(problem):
            line += ", less what was put in"
        if not problem.diagrams.is_conserving:
            line += f" ({name_of(problem.diagrams)} need not conserve them)"
        if not self._is_truncated(self._propagator.step):
            return [f"{line}. Nothing was cut off."]
        worst = max(tail.worst[-1] for tail in self._tails)
        return [f"{line}. Kernel at the cut-off: {worst:.1e} of its peak."]

    def warnings(self) -> list[str]:
        poor, drift = [tail for tail in self._tails if tail.is_poor], self._poor_drift()
        if poor:
            return [self._poor_decay(max(poor, key=lambda tail: tail.excess), drift)]
        if not drift:
            return []
        if self._neglected_by_then < _DRIFT_LIMIT:
            return [f"The time step is too large: {drift}. {self._smaller_step()}"]
        tail = max(self._tails, key=lambda tail: tail.neglected)
        return [f"{self._poor_decay(tail, drift)} If that does not help, halve h."]

    def save(self, writer: Writer) -> None:
        self._balance.save(writer)
        writer.put("trust/drifts", [self._largest, self._lasting, self._largest_lasting])
        writer.put("trust/neglected_by_then", self._neglected_by_then)
        for name in _TAIL_STATE:
            writer.put(f"trust/{name}", [getattr(tail, name) for tail in self._tails])

    def load(self, reader: Reader) -> None:
        self._balance.load(reader)
        self._largest, self._lasting, self._largest_lasting = reader.get("trust/drifts")
        self._neglected_by_then = float(reader.get("trust/neglected_by_then"))
        self._loaded = {name: reader.get(f"trust/{name}") for name in _TAIL_STATE}

    def _is_truncated(self, step: int) -> bool:
        return not store_of(self._propagator.local).on_contour(step)

    def _watch_drift(self, step: int) -> None:
        before = self._balance.drift
        self._balance.update(self._propagator, step)
        self._lasting = self._survival * self._lasting + (self._balance.drift - before)
        if step < MAX_ORDER:  # the work is not yet integrated at full order
            return
        self._largest = np.maximum(self._largest, np.abs(self._balance.drift))
        self._largest_lasting = np.maximum(self._largest_lasting, np.abs(self._lasting))
        if self._neglected_by_then < 0 and (self._largest_lasting > self._limits).any():
            self._neglected_by_then = sum(tail.neglected for tail in self._tails)

    def _poor_drift(self) -> str:
        is_poor = (self._largest_lasting > self._limits) & self._problem.diagrams.is_conserving
        return " and ".join(
            f"the {_DRIFTS[n]} drifts by {self._largest[n]:.1e}" for n in np.flatnonzero(is_poor)
        )

    def _poor_decay(self, tail: Tail, drift: str) -> str:
        finding = (
            f"Where memory = {tail.window.memory} cuts it off, {tail.name} still has "
            f"{tail.worst[-1]:.1e} of its peak{f', and {drift}' if drift else ''}."
        )
        if tail.has_revived and not self._problem.lattice.is_closed_form:
            return (
                f"{finding} It had decayed further and came back, as it does on a coarse grid of "
                f"k. Take more k-points, or end before that with memory = {tail.quietest_memory()}."
                " A system that is meant to be finite needs its whole history."
            )
        return f"{finding} Try memory = {tail.needed_memory()}."

    def _smaller_step(self) -> str:
        problem = self._problem
        gain = 3 * (self._largest_lasting / self._limits).max()
        h = float(f"{problem.h * min(gain ** (-1 / problem.order), 0.7):.2g}")
        memory = problem.memory and f" with memory = {math.ceil(problem.memory * problem.h / h)}"
        jump = " If U(t) has a jump, smooth it over some steps." if callable(problem.U) else ""
        return f"Try h = {h:g}{memory or ''}.{jump}"


def _energy_scale(problem: Problem) -> float:
    """The hopping, on a chain or the Bethe lattice with a moderate U."""
    bath = problem.reservoir.bandwidth / 2 if problem.reservoir else 0.0
    U = problem.interaction(problem.ramp_time), problem.initial_interaction
    return max(problem.lattice._energy_scale, bath, *map(abs, U)) / 2 or 1.0


def _relaxation_rate(problem: Problem) -> float:
    """By the golden rule, for a level in the middle of the reservoir's band."""
    reservoir = problem.reservoir
    return 8 * reservoir.coupling**2 / reservoir.bandwidth if reservoir else 0.0
