"""The discretisation that all functions of one calculation share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hpcnegf import arguments
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import ContourGrid, Timeline
from hpcnegf.greens.step_values import StepValues
from hpcnegf.greens.values import Formula
from hpcnegf.numerics.weights import MAX_ORDER


@dataclass(frozen=True)
class Grid(ContourGrid):
    """Real times t_n = n·h, and an imaginary branch of length `beta`, if that is given.

    `order` (1 to 5) is that of the solvers. The imaginary axis has `ntau` equal intervals or,
    without `ntau`, a few dozen nodes that are exact for spectra within |ω − μ| ≤ `cutoff`.
    """

    h: float
    beta: float | None = None
    order: int = MAX_ORDER
    ntau: int | None = None
    cutoff: float = 100.0

    def __post_init__(self) -> None:
        arguments.positive("h", self.h)
        arguments.positive("cutoff", self.cutoff)
        if arguments.whole("order", self.order, 1) > MAX_ORDER:
            raise InputError(f"order = {self.order} must be from 1 to {MAX_ORDER}.")
        if self.beta is not None:
            arguments.positive("beta", self.beta)
        if self.ntau is not None:
            arguments.whole("ntau", self.ntau, 1)

    @cached_property
    def _timeline(self) -> Timeline:  # type: ignore[override]
        return _EqualSteps(self)


class _EqualSteps(Timeline):
    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, grid.order)
        self._h = grid.h

    def time(self, step: int) -> float:
        return step * self._h

    def new_values(self, value: Formula, initial: Any, memory: int | None) -> StepValues:
        return StepValues(self._h, value, initial, memory)
