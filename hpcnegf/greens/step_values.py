"""The values of a function of time on a grid of equal steps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.values import Formula, GivenValues

_ANY_COUNT = 2**24


class StepValues(GivenValues):
    """A run of consecutive steps, which follows the steps that are asked for."""

    def __init__(self, h: float, value: Formula, initial: Any, memory: int | None) -> None:
        super().__init__(value, initial)
        self._h, self._memory = h, memory
        self._repeated = np.broadcast_to(self.default, (_ANY_COUNT, *self.default.shape))
        self._first = 0  # the step of _values[0]
        self._values = np.empty((0, *self.default.shape), complex)
        self._forgotten: int | None = None  # assigned values before this step are gone

    def __len__(self) -> int:
        return len(self._values)

    def start_with(self, first: int, values: Array) -> None:
        self._first, self._values = first, np.array(values)

    def by_lag(self, step: int, count: int) -> Array:
        if self.formula is None and not len(self._values):  # a constant needs no storage
            values = self._repeated[:count]
        else:
            values = self._stored(step - count + 1, step)[::-1]
        return values if values.ndim == 3 else values.swapaxes(0, 1)

    def write(self, step: int, value: ArrayLike) -> None:
        self._stored(step, step)[0] = self.conform(value)

    def save(self, writer: Writer, name: str) -> None:
        writer.put(f"{name}/initial", self.initial)
        writer.put(f"{name}/first_step", self._first)
        writer.put(f"{name}/values", self._values)

    def load(self, reader: Reader, name: str) -> None:
        self.initial = reader.get(f"{name}/initial")
        self.start_with(int(reader.get(f"{name}/first_step")), reader.get(f"{name}/values"))

    def _stored(self, oldest: int, newest: int) -> Array:
        if oldest < self._first or newest >= self._first + len(self._values):
            self._cover(oldest, newest)
        return self._values[oldest - self._first : newest - self._first + 1]

    def _cover(self, oldest: int, newest: int) -> None:
        """Extend the stored values over these steps, and drop those that are not needed."""
        if self._forgotten is not None and oldest < self._forgotten:
            raise InputError(
                f"Step {oldest} has left this TimeFunction, which holds steps from "
                f"{self._forgotten} on. Give it a larger memory than {self._memory}."
            )
        first, end = self._first, self._first + len(self._values)
        if first == end or (self.formula is not None and not first - 1 <= newest <= end + 1):
            first = end = oldest
            self._values = self._values[:0]
        keep = max(len(self._values), newest - oldest + 1)
        parts = self._evaluate(oldest, first), self._values, self._evaluate(end, newest + 1)
        self._values, self._first = np.concatenate(parts), min(oldest, first)
        if self.formula is None:
            keep = len(self._values) if self._memory is None else self._memory + 1
        surplus = min(len(self._values) - keep, oldest - self._first)
        if surplus > 0:
            self._values, self._first = self._values[surplus:], self._first + surplus
            if self.formula is None:
                self._forgotten = self._first

    def _evaluate(self, start: int, stop: int) -> Array:
        values = np.empty((max(stop - start, 0), *self.default.shape), complex)
        if self.formula is None:
            values[:] = self.default
        else:
            for index in range(len(values)):
                values[index] = self.conform(self.formula((start + index) * self._h))
        return values
