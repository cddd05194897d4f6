"""What the grids of all time schemes have in common: an imaginary axis, and steps in real time."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Final

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.values import Formula, Values
from hpcnegf.numerics.axis import ImaginaryAxis
from hpcnegf.numerics.lehmann_axis import LehmannAxis
from hpcnegf.numerics.uniform_axis import UniformAxis


class Branch(enum.Enum):
    MATSUBARA = "matsubara"

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__


MATSUBARA: Final = Branch.MATSUBARA
"""Stands in place of a step for the imaginary branch: `G[MATSUBARA]`."""

Step = Any
"""MATSUBARA, or a scheme's name for the first times of a slice: one time, or several at once."""

_lehmann_axis = lru_cache(maxsize=8)(LehmannAxis)


class ContourGrid:
    """The base of a scheme's grid. The subclass sets `_timeline`."""

    beta: float | None
    ntau: int | None
    cutoff: float
    _timeline: "Timeline"

    @property
    def tau(self) -> Array:
        """The imaginary times at which Matsubara and mixed components are held."""
        return self._timeline.axis.nodes


class Timeline(ABC):
    """The internal side of a grid. `order` is that of the integrals on an axis of equal steps."""

    def __init__(self, grid: ContourGrid, order: int) -> None:
        self._branch = grid.beta, grid.ntau, grid.cutoff, order
        self._name = repr(grid)
        self._axis: ImaginaryAxis | None = None

    @property
    def axis(self) -> ImaginaryAxis:
        if self._axis is None:
            beta, ntau, cutoff, order = self._branch
            if beta is None:
                raise InputError(f"{self._name} has no imaginary branch. Give the grid a beta.")
            self._axis = (
                _lehmann_axis(beta, cutoff) if ntau is None else UniformAxis(beta, ntau, order)
            )
        return self._axis

    def use_nodes(self, nodes: Array) -> None:
        """Take the Lehmann nodes that another process chose: rounding can sway that choice."""
        axis, (_, _, cutoff, _) = self.axis, self._branch
        if isinstance(axis, LehmannAxis) and not np.array_equal(axis.first_half, nodes):
            self._axis = LehmannAxis(axis.beta, cutoff, nodes)

    @abstractmethod
    def time(self, step: Step) -> Any:
        """A number, or an array if the step stands for several times."""

    def single_times(self, step: Step) -> list[Step] | None:
        """A step for each of the times that this one stands for, if those are several."""
        return None

    @abstractmethod
    def new_values(self, value: Formula, initial: Any, memory: int | None) -> Values:
        """The internal side of a TimeFunction with these arguments."""


def timeline_of(grid: ContourGrid) -> Timeline:
    return grid._timeline  # noqa: SLF001


def axis_of(grid: ContourGrid) -> ImaginaryAxis:
    return timeline_of(grid).axis


def time_of(grid: ContourGrid, step: Step) -> Any:
    """A number, or an array if the step stands for several times."""
    return timeline_of(grid).time(step)


def name_step(step: Step) -> str:
    return f"step {step}" if isinstance(step, int | np.integer) else str(step)


def over_times(function: Callable[[float], Any], time: Any) -> Any:
    """A function of t at what `time_of` returns, with any axis of times first. None stays None."""
    if not isinstance(time, np.ndarray):
        return function(time)
    values = [function(t) for t in time.tolist()]
    return None if values[0] is None else np.array(values)


class BeyondCutoffError(InputError):
    """A simulation answers it with a wider grid."""

    def __init__(self, level: float, cutoff: float) -> None:
        super().__init__(level, cutoff)
        self.level, self.cutoff = level, cutoff

    def __str__(self) -> str:
        return (
            f"A level lies {self.level:.4g} from mu, beyond the grid's cutoff = {self.cutoff:g}. "
            "Give the Grid a cutoff of several times the largest energy."
        )


def require_within_cutoff(grid: ContourGrid, energies: Array) -> None:
    if grid.ntau is None and largest(energies) > grid.cutoff:
        raise BeyondCutoffError(largest(energies), grid.cutoff)


def require_same(what: str, first: object, second: object) -> None:
    if first is not second and first != second:
        raise InputError(f"The two functions differ in their {what}: {first} against {second}.")
