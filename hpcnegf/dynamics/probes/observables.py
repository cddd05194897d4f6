"""The series of densities, energies and occupations."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.dynamics.measurement import own_observables, prescribed
from hpcnegf.dynamics.probes.probe import ByK, Probe
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.greens.archive import Reader
from hpcnegf.greens.grid import Step


class Observables(Probe):
    def __init__(self, every: int = 1) -> None:
        self._every = every
        self._taken: Collection[str] = ()
        self._begun: list[str] = []

    def attach(self, propagator: Propagator) -> None:
        super().attach(propagator)
        # The observables whose formula does not hold in this model, and what they are instead.
        self._misnamed: dict[str, str | None] = {}
        is_told = propagator.is_hubbard and propagator.loop.form.tells_double_occupancy
        if not (is_told or propagator.problem.atom):
            self._misnamed["double_occupancy"] = None
        if propagator.problem.lattice.field and propagator.drives.has_own_time_dependence():
            self._misnamed["current"] = "peierls_current"

    def load(self, reader: Reader) -> None:
        """A run keeps the datasets that it has begun, with NaN where they would be wrong."""
        self._begun = [name for name in self._misnamed if f"series/observables/{name}" in reader]
        if "series/observables/peierls_current" in reader:
            self._misnamed["current"] = "peierls_current"

    def sample(self, n: int) -> dict[str, Any]:
        if n % self._every:
            return {}
        propagator, scheme = self.propagator, self.propagator.scheme
        row = self._taken = propagator.measure(n) | prescribed(propagator.problem, scheme.time(n))
        unknown = {name: np.nan * row[name] for name in self._begun}
        for name, instead in self._misnamed.items():
            value = row.pop(name)
            if instead and name not in unknown:
                row[instead] = value
        row = row | unknown | scheme.values_at(n, self._own)
        return {f"observables/{name}": value for name, value in row.items()}

    def constants(self) -> dict[str, ArrayLike]:
        return {"mu": self.propagator.mu}

    def _own(self, step: Step) -> dict[str, Any]:
        return own_observables(self.propagator.loop, step, self._taken)


class Occupations(Probe):
    """Its rows come when the G_k have reached them, which may be after those of other probes."""

    def __init__(self, every: int) -> None:
        self._every = every

    def last_ready(self) -> int:
        return self.propagator.reached - self.propagator.loop.closure.points.behind

    def sample(self, n: int) -> dict[str, Any]:
        if n % self._every:
            return {}
        scheme = self.propagator.scheme
        values = scheme.values_at(n, self._measure)["occupation"]
        return {
            "observables/occupation": ByK(values[:, 0] if values.shape[1] == 1 else values),
            "observables/occupation_time": scheme.time(n),
        }

    def _measure(self, step: Step) -> dict[str, Any]:
        return {"occupation": self.propagator.loop.closure.occupations(step)}
