"""The grid of a run on panels, and functions of one time on it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import ContourGrid, Step, Timeline, axis_of
from hpcnegf.greens.step_values import StepValues
from hpcnegf.greens.values import Formula, GivenValues, Values, as_matrices
from hpcnegf.numerics.axis import ImaginaryAxis
from hpcnegf.schemes.panels.gauss import NODES
from hpcnegf.schemes.panels.timeline import Panel, Ring


class PanelGrid(ContourGrid):
    """An imaginary branch, and the panels of a ring."""

    def __init__(self, ring: Ring, beta: float, cutoff: float) -> None:
        self.beta, self.ntau, self.cutoff = beta, None, cutoff
        self._timeline = _PanelTimeline(self, ring)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"The grid of a run to a given accuracy has no `{name}`, only `beta`, `cutoff` and "
            "`tau`. Take the time from `G.time`, or give the run `h` and `steps`."
        )

    def __repr__(self) -> str:
        return f"<grid of Gauss panels, beta = {self.beta:g}>"


class UniformGrid(ContourGrid):
    """That of the slices which a run hands out: the same imaginary branch, and lags `h` apart.

    Its steps are the outputs, which are `interval` apart up to the `end`.
    """

    def __init__(self, grid: PanelGrid, h: float, interval: float, end: float) -> None:
        self.h, self.beta, self.ntau, self.cutoff = h, grid.beta, None, grid.cutoff
        self._timeline = _OutputTimeline(self, axis_of(grid), interval, end)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UniformGrid) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"<grid of outputs, h = {self.h:g}, beta = {self.beta:g}, cutoff = {self.cutoff:g}>"

    def _key(self) -> tuple[Any, ...]:
        return self.h, self.beta, self.cutoff


class _OutputTimeline(Timeline):
    def __init__(self, grid: UniformGrid, axis: ImaginaryAxis, interval: float, end: float) -> None:
        super().__init__(grid, order=NODES)
        self._axis, self._h, self._interval, self._end = axis, grid.h, interval, end

    def time(self, step: int) -> float:
        return min(step * self._interval, self._end)

    def new_values(self, value: Formula, initial: Any, memory: int | None) -> Values:
        return StepValues(self._h, value, initial, memory)


class _PanelTimeline(Timeline):
    def __init__(self, grid: PanelGrid, ring: Ring) -> None:
        super().__init__(grid, order=NODES)
        self._ring = ring

    def time(self, step: Panel) -> Any:
        return step.times[step.rows] if step.clock is None else step.clock()

    def single_times(self, step: Step) -> list[Step] | None:
        return step.each_node() if isinstance(step, Panel) and step.node is None else None

    def new_values(self, value: Formula, initial: Any, memory: int | None) -> Values:
        return NodeValues(self._ring, value, initial)


class NodeValues(GivenValues):
    """The values [..., node, d, d] on each panel of the window, worked out when first needed."""

    def __init__(self, ring: Ring, value: Formula, initial: ArrayLike | None) -> None:
        super().__init__(value, initial)
        self._ring = ring
        self._held: dict[int, tuple[Panel, Array]] = {}

    def by_lag(self, step: Panel, count: int) -> Array:
        span = self._ring.span
        self._ring.require_newest(step)
        if count == 1:
            return self._on(span.newest)[..., step.rows, None, :, :]
        if self.formula is None and not self._held:
            return self.default[..., None, :, :]
        values = np.concatenate([self._on(panel) for panel in span.panels], axis=-3)
        return values[..., span.order[step.rows, :count], :, :]

    def write(self, step: Panel, value: ArrayLike) -> None:
        panel = self._ring.span.newest
        self._ring.require_newest(step)
        values = self._on(panel).copy()
        if step.node is not None:
            values[..., step.node, :, :] = self.conform(value)
        else:
            matrices = as_matrices(value)
            values[...] = matrices * np.eye(self.size) if matrices.shape[-1] == 1 else matrices
        self._hold(panel, values)

    def fill(self, values: Array) -> None:
        """Assign to the whole window, from the values [time, d, d] at all of its nodes."""
        by_panel = np.split(np.asarray(values, complex), len(self._ring.panels))
        for panel, held in zip(self._ring.panels, by_panel, strict=True):
            self._hold(panel, held)

    def save(self, writer: Writer, name: str) -> None:
        writer.put(f"{name}/initial", self.initial)
        panels = self._ring.panels if self._held else []
        writer.put(f"{name}/values", [self._on(panel) for panel in panels])

    def load(self, reader: Reader, name: str) -> None:
        self.initial = reader.get(f"{name}/initial")
        for panel, values in zip(self._ring.panels, reader.get(f"{name}/values"), strict=False):
            self._hold(panel, values)

    def _on(self, panel: Panel) -> Array:
        held, values = self._held.get(panel.number, (None, None))
        # Assigned values outlive a panel that is tried again: they are a guess for its successor.
        if values is not None and (held is panel or self.formula is None):
            return values
        if self.formula is None:
            shape = (*self.default.shape[:-2], NODES, self.size, self.size)
            return np.broadcast_to(self.default[..., None, :, :], shape)
        values = np.stack([self.conform(self.formula(t)) for t in panel.times.tolist()], axis=-3)
        # A batch is a rank's own H_k, by which the ranks would disagree.
        if panel is self._ring.span.newest and not self.is_in_drive and self.default.ndim == 2:
            self._ring.formulas.append(self.formula)
        self._hold(panel, values)
        return values

    def _hold(self, panel: Panel, values: Array) -> None:
        if panel.number not in self._held:
            oldest = self._ring.panels[0].number
            self._held = {number: x for number, x in self._held.items() if number >= oldest}
        self._held[panel.number] = panel, values
