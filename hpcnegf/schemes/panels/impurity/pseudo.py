"""Pseudo-particles on panels. The Dyson solver of all other functions serves them as it is."""

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, Step, axis_of
from hpcnegf.greens.impurity_scheme import PseudoParticles
from hpcnegf.greens.slice import Parts
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.numerics.axis import NOT_PERIODIC
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.schemes.panels import solvers
from hpcnegf.schemes.panels.grid import PanelGrid
from hpcnegf.schemes.panels.impurity.guess import CalmPredictor
from hpcnegf.schemes.panels.layout import Rows, to_parts, to_rows
from hpcnegf.schemes.panels.store import PanelStore, Product
from hpcnegf.schemes.panels.timeline import Ring


class PseudoStore(PanelStore, PseudoParticles):
    """Every rank holds all of them, so it is no batch as far as checkpoints are concerned."""

    def __init__(self, grid: PanelGrid, ring: Ring, count: int, size: int) -> None:
        super().__init__(grid, ring, size, BOSON, count)
        self.function, self._predictor = TwoTimeFunction(self), CalmPredictor(size)
        self._slice: Parts | None = None
        self._operators: Array | None = None

    def open(self) -> None:
        super().open()
        self._slice, history = None, self.history
        if self._predictor:
            mixed = None if history.mixed is None else 0 * history.mixed[:, -history.height :]
            self._rows = self._predictor.guess(self._ring.span, mixed)

    def commit(self) -> None:
        if not self._is_committed:
            self._predictor.remember(self._ring.span, self.rows())
        super().commit()

    def guess_from_past(self) -> None:
        """In a run that starts from another, whose guesses are for other times."""
        self._predictor = CalmPredictor(self.size)
        self._predictor.remember(self._ring.span, self.rows())

    def at(self, step: Step) -> Parts:
        if step is MATSUBARA:
            return {"matsubara": self.matsubara}
        if self._slice is None:
            self._slice = to_parts(self.rows(), self.size, is_batch=True)
        return self._slice

    def set_thermal(self, values: Array) -> None:
        self.matsubara[...], self._operators = values, None

    def solve(self, step: Step, levels: Array, sigma: Parts | None) -> None:
        kernel = self._nothing() if sigma is None else to_rows(sigma)
        thermal = solvers.Thermal(axis_of(self.grid), BOSON, self.matsubara)
        if self.history.mixed is not None:
            if self._operators is None:
                causal = thermal._replace(statistics=NOT_PERIODIC)
                self._operators = solvers.matsubara_operators(causal)
            thermal = thermal._replace(operators=self._operators)
        metric = np.eye(self.size, dtype=complex)
        solvers.solve_dyson(self.history, thermal, levels, kernel, metric)
        self._solved(self, Product(kernel, metric))
        self._slice = None

    def save(self, writer: Writer, name: str) -> None:
        self.commit()
        self.history.save(writer, name, by_k=False)
        writer.put(f"{name}/matsubara", self.matsubara)
        self._predictor.save(writer, f"{name}/past")

    def load(self, reader: Reader, name: str) -> None:
        self.history.load(reader, name, False, self._imaginary_nodes)
        self.set_thermal(reader.get(f"{name}/matsubara"))
        self._predictor.load(reader, f"{name}/past")
        self.rest_on_history()
        self._slice = None

    def _nothing(self) -> Rows:
        history, shape = self.history, (1, self.history.height)
        zeros = np.zeros((*shape, len(self._ring.panels) * history.height), complex)
        mixed = None if history.mixed is None else 0 * history.mixed[:1, -history.height :]
        return Rows(zeros, zeros, mixed)
