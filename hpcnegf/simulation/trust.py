"""Whether to trust a run: the decay of the kernel at the cut-off, and the conservation laws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpcnegf.simulation.balance import Balance
from hpcnegf.simulation.probe import Probe

if TYPE_CHECKING:
    from hpcnegf.greens.archive import Reader, Writer
    from hpcnegf.simulation.propagator import Propagator


class Trust(Probe):
    def __init__(self, every: int = 1) -> None:
        self._every = every
        self._balance = Balance()

    def attach(self, propagator: Propagator) -> None:
        self._propagator = propagator

    def sample(self, propagator: Propagator, step: int) -> dict[str, Any]:
        self._balance.update(propagator, step)
        if step % self._every:
            return {}
        energy, density = self._balance.drift
        return {"trust/energy_drift": energy, "trust/density_drift": density}

    def summary(self) -> list[str]:
        energy, density = np.abs(self._balance.drift)
        return [f"Drift: energy {energy:.1e}, density {density:.1e}."]

    def save(self, writer: Writer) -> None:
        self._balance.save(writer)

    def load(self, reader: Reader) -> None:
        self._balance.load(reader)
