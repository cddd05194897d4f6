"""One try at a panel: its guess, the end of its passes, and the verdict."""

from collections.abc import Callable

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.scheme import Stretch
from hpcnegf.greens.slice import Slice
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
_ERROR_PER_CHANGE = 0.4
"""Of the occupations. They settle later than the local G, whose contraction is no guide."""
_THERMAL_INFLUENCE = 3.0
"""Of a change of G, over the thermal tail at its lag and the sensitivity."""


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

    def save(self, writer: Writer) -> None:
        for name, predictor in self.predictors.items():
            predictor.save(writer, f"panels/past/{name}")

    def load(self, reader: Reader) -> None:
        for name, predictor in self.predictors.items():
            predictor.load(reader, f"panels/past/{name}")


class PanelStretch(Stretch):
    def __init__(self, front: Front, panel: Panel) -> None:
        self._front, self._panel, self._control = front, panel, front.control
        self.steps, self.is_first = [panel], panel.number == 0
        self._passes = 0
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
        self.slices, self._rows = [front.G[panel]], front.G.rows()

    def follow(self, time_local: Callable[[Slice], Array]) -> None:
        self._time_local = time_local

    def has_converged(self) -> bool:
        """Also if it never will: `close` then rejects the panel."""
        panel, G, control = self._panel, self._front.G, self._control
        before, self._rows, self.slices = self._rows, G.rows(), [G[panel]]
        changes = measures.by_panel(self._rows.less(before))
        self._passes += 1
        if not (change := changes.max()) < _HOPELESS or self._passes == _MOST_PASSES:
            control.lengths.halve(panel)
            return True
        if self._passes == 1:
            thermal = measures.thermal_tail(self._rows) * _THERMAL_INFLUENCE
            thermal *= measures.sensitivity(G.history, self._rows)
            self._influence = np.maximum(control.influence(self._rows), thermal)
            if drive := own_drive(G.history.ring.formulas, self._time_local, G[panel]):
                return control.cuts_short(panel, drive)
        error = _ERROR_PER_CHANGE * float((self._influence * changes).max())
        if error <= control.budget.residual(panel.start, panel.length) or change < _ROUNDING:
            self._error = error
            return True
        return self._passes == _FIRST_LOOK and self._is_far_too_rough(change)

    def close(self) -> bool:
        front, panel = self._front, self._panel
        self._control.lengths.require_progress(panel)
        if self._error is None or not self._control.accepts(panel, self._error):
            return False
        for name, store in self._guessed.items():
            front.predictors[name].remember(store.history.ring.span, store.rows())
        front.outputs.move_on(panel)
        return True

    def _is_far_too_rough(self, change: float) -> bool:
        roughness = measures.roughness_of(self._front.G.settled())
        allowed = self._control.allowed_roughness(self._panel)
        # What is left of a rough guess goes away with the next passes.
        if is_rough := roughness > 5 * allowed + change:
            self._control.lengths.adapt(self._panel, roughness, allowed)
        return is_rough
