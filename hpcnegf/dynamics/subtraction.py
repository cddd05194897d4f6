"""The Hartree-Fock term of the initial state, where the bands hold it already."""

from typing import Any

import numpy as np

from hpcnegf.arrays import trace
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.spin import SpinForm


class Subtraction:
    """A constant potential −`field`. With it, the first order has no energy at the start."""

    def __init__(self, form: SpinForm) -> None:
        self._form, self.field, self._offset = form, np.zeros((form.size, form.size), complex), 0.0

    def fix(self, G: TwoTimeFunction, U: float) -> None:
        """Once the thermal state is known."""
        excess = self._form.excess(G[MATSUBARA].density_matrix())
        self.field = U * self._form.mean_field(excess)
        self._offset = U * float(self._form.mean_energy(excess))

    def amended(self, values: dict[str, Any], G: Slice) -> dict[str, Any]:
        excess = self._form.excess(G.density_matrix())
        energy = self._offset - self._form.copies * trace(self.field @ excess).real
        totals = {name: values[name] + energy for name in ("interaction_energy", "total_energy")}
        return values | totals | {"subtracted_energy": energy}

    def save(self, writer: Writer) -> None:
        writer.put("subtraction/field", self.field)
        writer.put("subtraction/offset", self._offset)

    def load(self, reader: Reader) -> None:
        self.field = reader.get("subtraction/field")
        self._offset = float(reader.get("subtraction/offset"))
