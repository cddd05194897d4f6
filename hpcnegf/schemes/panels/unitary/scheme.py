"""The window is a single panel, since no equation looks back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.greens.scheme import Setting
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.schemes.panels.control import Control
from hpcnegf.schemes.panels.scheme import Panels
from hpcnegf.schemes.panels.settings import Settings
from hpcnegf.schemes.panels.stretch import PanelStretch
from hpcnegf.schemes.panels.timeline import Panel
from hpcnegf.schemes.panels.trust import PanelJudge
from hpcnegf.schemes.panels.unitary.points import UnitaryPoints


class UnitaryPanels(Panels):
    """If the run `is_free`, not even the mean field depends on G."""

    def __init__(self, settings: Settings, size: int, is_free: bool) -> None:
        super().__init__(settings, size)
        self._is_free = is_free

    def has_to_compile(self) -> bool:
        return False

    def load_kernels(self) -> None:
        pass

    def allocate(self, has_past: bool) -> None:
        super().allocate(has_past)
        self._control = self._front.control = _Control(self._settings, self._ring, self._stores)
        self._batches = self._control.batches = []

    def new_points(
        self, count: int, H: TimeFunction, kernel: TwoTimeFunction, weights: Array | None
    ) -> Any:
        points: Any = UnitaryPoints(count, H, weights, self._outputs, self._settings)
        self._batches.append(points)
        self._control.points = points
        return points

    def new_followers(self, count: int, H: TimeFunction, kernel: TwoTimeFunction) -> Any:
        memory = self._settings.needs.least_memory
        self._batches.append(UnitaryPoints(count, H, None, self._outputs, self._settings, memory))
        return self._batches[-1]

    def open(self) -> PanelStretch:
        stretch = super().open()
        return _SinglePass(self._front, stretch.steps[0]) if self._is_free else stretch

    def new_judge(self, setting: Setting) -> PanelJudge:
        return _Judge(self._front, self._settings, setting)


class _Control(Control):
    batches: list[UnitaryPoints]

    def next_panel(self) -> tuple[Panel, int]:
        return super().next_panel()[0], 0

    def _roughness(self, panel: Panel) -> float:
        return float(np.max([batch.roughness() for batch in self.batches]))


class _Judge(PanelJudge):
    def constants(self) -> dict[str, Any]:
        return {"panel_edges": self._control.edges}

    def summary(self) -> str:
        panels = len(self._control.edges) - 1
        return f"Error estimate {self._estimate:.1e}; {panels} panels, no history needed."

    @property
    def _memory(self) -> float:
        return 0.0


class _SinglePass(PanelStretch):
    def guess(self, solve: Callable[[], None], with_sigma: bool) -> None:
        self._guessed, self.slices = {}, [self._front.G[self._panel]]

    def has_converged(self) -> bool:
        self._error = 0.0
        return True
