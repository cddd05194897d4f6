"""Whether the approximation suits the interaction, in the initial state and after it."""

from typing import Any

import numpy as np

from hpcnegf.dynamics.probes.probe import Probe
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.errors import RegimeWarning
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.models.lattice import traits_of
from hpcnegf.models.strength import band_width, doubt_of_strong_coupling, doubt_of_weak_coupling


class Regime(Probe):
    """After t = 0 it judges the means over time, since a drive may pass through any value."""

    warning = RegimeWarning

    def __init__(self) -> None:
        self._carriers = 0.0
        self._initial, self._sums = np.zeros(2), np.zeros(2)
        """Of (U, width): in the initial state, and over all outputs."""
        self._given: tuple[float, dict[str, float]] | None = None

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        problem = propagator.problem
        self._of_band = band_width(problem.lattice)
        self._of_baths = band_width(problem.lattice, problem.reservoir) ** 2 - self._of_band**2

    def sample(self, n: int) -> dict[str, Any]:
        propagator = self.propagator
        if n == 0:
            density = float(propagator.measure(0)["density"])
            levels = 2 * traits_of(propagator.problem.lattice).form.orbitals
            self._carriers, self._initial = min(density, levels - density), self._scales(-1.0)
        self._sums += self._scales(propagator.scheme.time(n))
        return {}

    def warnings(self) -> list[str]:
        problem, both = self.propagator.problem, (self._sums.tolist(), self._initial.tolist())
        if problem.atom:
            doubts = [doubt_of_strong_coupling(U, width) for U, width in both]
        else:
            model = self._carriers, bool(problem.model_order)
            doubts = [doubt_of_weak_coupling(problem.diagrams, U, *model, x) for U, x in both]
        return doubts[0] or doubts[1]

    def save(self, writer: Writer) -> None:
        writer.put("regime", [self._carriers, *self._initial, *self._sums])

    def load(self, reader: Reader) -> None:
        if "regime" in reader:  # older runs lack it
            stored = reader.get("regime")
            self._carriers, self._initial, self._sums = stored[0], stored[1:3], stored[3:].copy()

    def _scales(self, time: float) -> Any:
        problem = self.propagator.problem
        given = problem.interaction(time), {name: f(time) for name, f in problem.parameters.items()}
        if given != self._given:
            U = problem.atom.charge_gap(*given) if problem.atom else given[0]
            hopping = given[1].get("hopping_factor", 1.0) * self._of_band
            self._given, self._last = given, np.array([U, (hopping**2 + self._of_baths) ** 0.5])
        return self._last
