"""A function of time that came from a file, and so has an end."""

from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, Grid, Step
from hpcnegf.greens.time_function import TimeFunction


class StoredFunction(TimeFunction):
    """`values` by ascending step, up to `newest`. Assigning to the next step extends it."""

    def __init__(
        self, grid: Grid, values: Array, newest: int, *, initial: Array | None, where: str
    ) -> None:
        super().__init__(grid, values[0] if initial is None else initial)
        self.oldest, self.newest = newest - len(values) + 1, newest
        self._is_moving, self._where = initial is None, where
        self._first, self._values = self.oldest, values.copy()

    def by_lag(self, step: int, count: int) -> Array:
        if step > self.newest or step - count + 1 < self.oldest:
            missing = step if step > self.newest else step - count + 1
            raise InputError(
                f"Step {missing} is not in the function from {self._where}, which has the steps "
                f"{self.oldest} to {self.newest}. Assign each further step before it is used."
            )
        return super().by_lag(step, count)

    def __setitem__(self, step: Step, value: ArrayLike) -> None:
        value = self._conform(value)
        if step is not MATSUBARA and step == self.newest + 1:
            self.newest = step
        super().__setitem__(step, value)
