"""A function of time that came from a file, and so has an end."""

from __future__ import annotations

from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.step_values import StepValues
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.schemes.multistep.grid import Grid


class StoredFunction(TimeFunction):
    """`values` by ascending step, up to `newest`. Assigning to the next step extends it."""

    def __init__(
        self, grid: Grid, values: Array, newest: int, *, initial: Array | None, where: str
    ) -> None:
        self.grid, self._is_moving = grid, initial is None
        self._values = self._stored = _StoredValues(grid.h, values, newest, initial, where)

    @property
    def oldest(self) -> int:
        return self._stored.oldest

    @property
    def newest(self) -> int:
        return self._stored.newest


class _StoredValues(StepValues):
    def __init__(
        self, h: float, values: Array, newest: int, initial: Array | None, where: str
    ) -> None:
        super().__init__(h, values[0] if initial is None else initial, None, None)
        self.oldest, self.newest, self._where = newest - len(values) + 1, newest, where
        self.start_with(self.oldest, values)

    def by_lag(self, step: int, count: int) -> Array:
        if step > self.newest or step - count + 1 < self.oldest:
            missing = step if step > self.newest else step - count + 1
            raise InputError(
                f"Step {missing} is not in the function from {self._where}, which has the steps "
                f"{self.oldest} to {self.newest}. Assign each further step before it is used."
            )
        return super().by_lag(step, count)

    def write(self, step: int, value: ArrayLike) -> None:
        super().write(step, value)
        if step == self.newest + 1:
            self.newest = step


def is_moving(f: StoredFunction) -> bool:
    """Whether it came from a moving function, which has no value on the imaginary branch."""
    return f._is_moving  # noqa: SLF001
