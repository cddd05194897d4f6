"""One try at a panel: its guess, the end of its passes, and the verdict."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.scheme import Stretch
from hpcnegf.greens.slice import Slice, distance
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.schemes.panels import measures
from hpcnegf.schemes.panels.control import Control
from hpcnegf.schemes.panels.guess import Predictor
from hpcnegf.schemes.panels.output import Outputs
from hpcnegf.schemes.panels.own_drive import own_drive
from hpcnegf.schemes.panels.store import PanelStore
from hpcnegf.schemes.panels.timeline import Panel

_MOST_PASSES = 40
_HOPELESS = 5.0
"""No entry of a fermionic function exceeds 1 in modulus."""
_ROUNDING = 1e-13
_FIRST_LOOK = 3
"""After this pass, G shows whether the panel is far too long."""
_ERROR_PER_RESIDUAL = 0.3


class Front:
    """What one panel hands on to the next."""

    def __init__(
        self,
        G: PanelStore,
        sigma: PanelStore,
        mean_field: TimeFunction,
        control: Control,
        outputs: Outputs,
    ) -> None:
        self.G, self.sigma, self.mean_field = G, sigma, mean_field
        self.control, self.outputs = control, outputs
        self.predictors = {"local": Predictor(G.size), "sigma": Predictor(G.size)}
        self.contraction = 0.4
        """The share of its error that a first pass leaves."""

    def save(self, writer: Writer) -> None:
        writer.put("panels/contraction", self.contraction)
        for name, predictor in self.predictors.items():
            predictor.save(writer, f"panels/past/{name}")

    def load(self, reader: Reader) -> None:
        self.contraction = float(reader.get("panels/contraction"))
        for name, predictor in self.predictors.items():
            predictor.load(reader, f"panels/past/{name}")


class PanelStretch(Stretch):
    def __init__(self, front: Front, panel: Panel) -> None:
        self._front, self._panel, self._control = front, panel, front.control
        self.steps, self.is_first = [panel], panel.number == 0
        self._changes: list[float] = []
        self._error: float | None = None
        """That of the last pass, once it is small enough."""
        self._time_local: Callable[[Slice], Array] | None = None

    def __str__(self) -> str:
        return f"the panel from {self._panel}"

    def guess(self, solve: Callable[[], None], with_sigma: bool) -> None:
        front, panel = self._front, self._panel
        self._guessed = {"local": front.G, **({"sigma": front.sigma} if with_sigma else {})}
        if front.predictors["local"]:
            for name, store in self._guessed.items():
                history = store.history
                mixed = None if history.mixed is None else 0 * history.mixed[:, -history.height :]
                store.write_rows(front.predictors[name].guess(history.ring.span, mixed))
        else:
            front.mean_field[panel] = front.mean_field[MATSUBARA]
            solve()
        self.slices = [front.G[panel]]

    def follow(self, time_local: Callable[[Slice], Array]) -> None:
        self._time_local = time_local

    def has_converged(self) -> bool:
        """Also if it never will: `close` then rejects the panel."""
        panel, changes, G = self._panel, self._changes, self._front.G[self._panel]
        changes.append(distance(G, self.slices[0]))
        self.slices = [G]
        if not changes[-1] < _HOPELESS or len(changes) == _MOST_PASSES:
            self._control.lengths.halve(panel)
            return True
        formulas = self._front.G.history.ring.formulas
        if len(changes) == 1 and (drive := own_drive(formulas, self._time_local, G)):
            return self._control.cuts_short(panel, drive)
        contraction = self._front.contraction
        if len(changes) > 1:
            contraction = min(max(changes[-1] / (changes[-2] or 1.0), contraction / 3), 0.9)
        error = _ERROR_PER_RESIDUAL * changes[-1] * contraction / (1 - contraction)
        if (
            error <= self._control.budget.residual(panel.start, panel.length)
            or changes[-1] < _ROUNDING
        ):
            self._error = error
            return True
        return len(changes) == _FIRST_LOOK and self._is_far_too_rough()

    def close(self) -> bool:
        front, panel, changes = self._front, self._panel, np.array(self._changes)
        self._control.lengths.require_progress(panel)
        if self._error is None or not self._control.accepts(panel, self._error):
            return False
        # The first change may come from lags that were not guessed, and that hardly feed back.
        if len(changes) > 2 and changes[-1] > _ROUNDING:
            front.contraction = float(np.clip((changes[2:] / changes[1:-1]).max(), 0.03, 0.6))
        for name, store in self._guessed.items():
            front.predictors[name].remember(store.history.ring.span, store.rows())
        front.outputs.move_on(panel)
        return True

    def _is_far_too_rough(self) -> bool:
        roughness = measures.roughness_of(self._front.G.settled())
        allowed = self._control.allowed_roughness(self._panel)
        # What is left of a rough guess goes away with the next passes.
        if is_rough := roughness > 5 * allowed + self._changes[-1]:
            self._control.lengths.adapt(self._panel, roughness, allowed)
        return is_rough
