"""The panels of time, and the window that moves over them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.schemes.panels.gauss import NODES, POINTS, THETA, WEIGHTS, interpolation
from hpcnegf.schemes.panels.layout import lag_order


@dataclass(frozen=True)
class Panel:
    """A stretch of time. As a step, it stands for all of its nodes, or else for one `node`."""

    number: int
    start: float
    end: float
    node: int | None = None
    clock: Callable[[], float] | None = field(default=None, compare=False)
    """What gives `G.time` in place of the node, to scan a term between the nodes."""

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def rows(self) -> Any:
        """The index of this step among the nodes."""
        return slice(None) if self.node is None else self.node

    @cached_property
    def times(self) -> Array:
        """Those of all nodes."""
        return self.start + self.length * POINTS

    def each_node(self) -> list[Panel]:
        return [replace(self, node=node) for node in range(NODES)]

    def weights_at(self, times: Any) -> Array:
        """[..., node]: interpolation."""
        return interpolation((times - self.start) / self.length)

    def __str__(self) -> str:
        if self.node is None:
            return f"t = {self.start:.6g} to {self.end:.6g}"
        return f"t = {self.times[self.node]:.6g}"

    def _no_number(self, *_: object) -> NoReturn:
        raise InputError(
            "A run to a given accuracy has no equal steps, so `G.step` is not a number there. "
            "Take the time from `G.time`, or give the run `h` and `steps`."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __mod__ = _no_number
    __lt__ = __le__ = __gt__ = __ge__ = __index__ = __float__ = _no_number


class Span:
    """Panels in a row, oldest first, and the weights of integrals over them. It never changes."""

    def __init__(self, panels: list[Panel]) -> None:
        self.panels, self.newest = panels, panels[-1]
        self.edges = np.array([panels[0].start, *(panel.end for panel in panels)])
        self.lengths = np.diff(self.edges)
        self.times = (self.edges[:-1, None] + self.lengths[:, None] * POINTS).ravel()
        self.weights = np.outer(self.lengths, WEIGHTS).ravel()

    @cached_property
    def causal_weights(self) -> Array:
        """[node of the newest panel, node]: those of an integral that ends at the first."""
        weights = np.tile(self.weights, (NODES, 1))
        weights[:, -NODES:] *= THETA
        return weights

    @cached_property
    def order(self) -> Array:
        """[node of the newest panel, lag]: the nodes that are the second times of its slice."""
        return lag_order(len(self.panels))

    @cached_property
    def lags(self) -> Array:
        return self.newest.times[:, None] - self.times[self.order]

    @cached_property
    def causal_weights_by_lag(self) -> Array:
        return np.take_along_axis(self.causal_weights, self.order, axis=1)

    def weights_at(self, times: Array) -> Array:
        """[time, node]: interpolation, which gives zero before the oldest panel."""
        which, local = self.local_weights(times)
        weights = np.zeros((len(times), len(self.panels), NODES))
        weights[np.arange(len(times)), which] = local
        return weights.reshape(len(times), -1)

    def local_weights(self, times: Array) -> tuple[Array, Array]:
        """The same as the panel of each time, and the weights [time, node] within that."""
        which = np.searchsorted(self.edges[1:-1], times, side="right")
        x = (times - self.edges[which]) / self.lengths[which]
        return which, interpolation(x.clip(0, 1)) * (x > -1e-9)[:, None]


class Ring:
    """The panels in the window. Each has a slot, so that moving on copies nothing."""

    def __init__(self) -> None:
        self.panels: list[Panel] = []
        self.span: Span
        self.places: Array
        """[i, j]: where the tile between two panels is stored."""
        self.capacity = 0
        """The number of places."""
        self.starts_at_zero = True
        """Whether the imaginary branch lies before the oldest panel."""
        self.formulas: list[Callable[[float], Any]] = []
        """The self-energy's own functions of time that were evaluated on the newest panel."""
        self._slots: list[int] = []

    def open(self, panel: Panel, kept: int) -> None:
        """Add a panel after the newest `kept`. It replaces one of the same number."""
        if self.panels and self.panels[-1].number == panel.number:
            del self.panels[-1], self._slots[-1]
        dropped = max(len(self.panels) - kept, 0)
        self.starts_at_zero &= not dropped
        slots = self._slots[dropped:]
        self._slots = [*slots, min(set(range(len(slots) + 1)).difference(slots))]
        self.panels = [*self.panels[dropped:], panel]
        self._lay_out()

    def restore(self, panels: list[Panel], starts_at_zero: bool) -> None:
        self.panels, self.starts_at_zero = panels, starts_at_zero
        self._slots = list(range(len(panels)))
        self._lay_out()

    def require_newest(self, step: Any) -> Panel:
        newest = self.panels[-1] if self.panels else None
        is_panel = isinstance(step, Panel) and newest is not None
        if step is not newest and not (is_panel and replace(step, node=None) == newest):
            raise InputError(
                f"Step {step} is not the one being solved. In a run to a given accuracy, functions "
                "are read, written and solved at `G.step`."
            )
        return step

    def _lay_out(self) -> None:
        self.span, self.formulas = Span(self.panels), []
        high = np.maximum.outer(self._slots, self._slots)
        self.places = high * (high + 1) // 2 + np.minimum.outer(self._slots, self._slots)
        self.capacity = max(self.capacity, int(self.places.max()) + 1)
