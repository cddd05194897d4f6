"""Functions of one time: a Hamiltonian, an interaction, a mean field."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger, product
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, Grid, Step, require_same

if TYPE_CHECKING:
    from hpcnegf.greens.archive import Reader, Writer

_ANY_COUNT = 2**24


class TimeFunction:
    """A number or a d×d matrix f(t), with a value of its own on the imaginary branch.

    `value` is a function of t, or a constant that `f[step] = ...` can overwrite step by step.
    `initial` is the value on the imaginary branch, by default that at t = 0. With `memory`,
    assigned values older than so many steps are dropped. A number stands for that multiple of
    the unit matrix; an array (nk, d, d) is one matrix for each function of a batch.
    """

    __array_ufunc__ = None  # so that `array * f` reaches __rmul__

    def __init__(
        self,
        grid: Grid,
        value: ArrayLike | Callable[[float], ArrayLike] = 0.0,
        *,
        initial: ArrayLike | None = None,
        memory: int | None = None,
    ) -> None:
        if memory is not None:
            arguments.whole("memory", memory, 0)
        self.grid = grid
        self._formula = value if callable(value) else None
        self._default = as_matrices(value(0.0) if callable(value) else value)
        self._initial = self._default if initial is None else self._conform(initial)
        self._repeated = np.broadcast_to(self._default, (_ANY_COUNT, *self._default.shape))
        self._memory = memory
        self._first = 0  # the step of _values[0]
        self._values = np.empty((0, *self._default.shape), complex)
        self._forgotten: int | None = None  # assigned values before this step are gone

    @property
    def size(self) -> int:
        """The matrix dimension d."""
        return int(self._default.shape[-1])

    @property
    def conjugate(self) -> TimeFunction:
        """f(t)†."""
        return _Combination(dagger, self)

    def by_lag(self, step: int, count: int) -> Array:
        """The values at step, step − 1, …, as an array (..., count, d, d)."""
        if self._formula is None and not len(self._values):  # a constant needs no storage
            values = self._repeated[:count]
        else:
            values = self._stored(step - count + 1, step)[::-1]
        return values if values.ndim == 3 else values.swapaxes(0, 1)

    def __getitem__(self, step: Step) -> Array:
        if step is MATSUBARA:
            return self._on_imaginary_branch().copy()
        return self.by_lag(step, 1)[..., 0, :, :].copy()

    def __setitem__(self, step: Step, value: ArrayLike) -> None:
        if self._formula is not None:
            raise InputError(
                "This TimeFunction follows a formula. To assign, make it of a constant."
            )
        if step is MATSUBARA:
            self._initial = self._conform(value)
        else:
            self._stored(step, step)[0] = self._conform(value)

    def __add__(self, other: TimeFunction | ArrayLike) -> TimeFunction:
        return self._combine(_add, other)

    def __sub__(self, other: TimeFunction | ArrayLike) -> TimeFunction:
        return self._combine(lambda a, b: _add(a, -b), other)

    def __rsub__(self, other: ArrayLike) -> TimeFunction:
        return -self + other

    def __mul__(self, other: Any) -> Any:
        return self._combine(product, other)

    def __rmul__(self, other: ArrayLike) -> TimeFunction:
        return self._combine(lambda a, b: product(b, a), other)

    def __neg__(self) -> TimeFunction:
        return _Combination(operator.neg, self)

    __radd__ = __add__

    def _combine(self, operation: Callable[[Array, Array], Array], other: Any) -> Any:
        if isinstance(other, TimeFunction):
            require_same("grid", self.grid, other.grid)
        elif hasattr(other, "grid"):  # a slice, which does the product itself
            return NotImplemented
        else:
            other = TimeFunction(self.grid, other)
        if self.size != 1 and other.size != 1:
            require_same("size", self.size, other.size)
        return _Combination(operation, self, other)

    def _on_imaginary_branch(self) -> Array:
        return self._initial

    def _conform(self, value: ArrayLike) -> Array:
        matrices = as_matrices(value)
        if matrices.shape == self._default.shape:
            return matrices
        if matrices.shape[-1] == 1 and self.size > 1:
            matrices = matrices * np.eye(self.size)
        if matrices.shape not in (self._default.shape, self._default.shape[-2:]):
            raise InputError(
                f"A value of shape {matrices.shape} does not fit a TimeFunction of shape "
                f"{self._default.shape}. Give every time a matrix of the same size."
            )
        return np.broadcast_to(matrices, self._default.shape)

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
        if first == end or (self._formula is not None and not first - 1 <= newest <= end + 1):
            first = end = oldest
            self._values = self._values[:0]
        keep = max(len(self._values), newest - oldest + 1)
        parts = self._evaluate(oldest, first), self._values, self._evaluate(end, newest + 1)
        self._values, self._first = np.concatenate(parts), min(oldest, first)
        if self._formula is None:
            keep = len(self._values) if self._memory is None else self._memory + 1
        surplus = min(len(self._values) - keep, oldest - self._first)
        if surplus > 0:
            self._values, self._first = self._values[surplus:], self._first + surplus
            if self._formula is None:
                self._forgotten = self._first

    def _evaluate(self, start: int, stop: int) -> Array:
        values = np.empty((max(stop - start, 0), *self._default.shape), complex)
        if self._formula is None:
            values[:] = self._default
        else:
            for index in range(len(values)):
                values[index] = self._conform(self._formula((start + index) * self.grid.h))
        return values

    def _save(self, writer: Writer, name: str) -> None:
        writer.put(f"{name}/initial", self._initial)
        writer.put(f"{name}/first_step", self._first)
        writer.put(f"{name}/values", self._values)

    def _load(self, reader: Reader, name: str) -> None:
        self._initial = reader.get(f"{name}/initial")
        self._first = int(reader.get(f"{name}/first_step"))
        self._values = np.array(reader.get(f"{name}/values"))


class _Combination(TimeFunction):
    """Evaluated on demand, so that it follows later assignments to its operands."""

    def __init__(self, operation: Callable[..., Array], *operands: TimeFunction) -> None:
        self.grid = operands[0].grid
        self._operation, self._operands = operation, operands

    @property
    def size(self) -> int:
        return max(f.size for f in self._operands)

    def by_lag(self, step: int, count: int) -> Array:
        return self._operation(*[f.by_lag(step, count) for f in self._operands])

    def __setitem__(self, step: Step, value: ArrayLike) -> None:
        raise InputError("This TimeFunction is made of others. Assign to one of those.")

    def _on_imaginary_branch(self) -> Array:
        return self._operation(*[f._on_imaginary_branch() for f in self._operands])


def as_matrices(value: ArrayLike) -> Array:
    """A number, a matrix or a batch of matrices, as a complex array (..., d, d)."""
    try:
        matrices = np.array(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is neither a number nor a matrix.") from None
    if matrices.ndim == 0:
        return matrices.reshape(1, 1)
    if matrices.ndim not in (2, 3) or matrices.shape[-1] != matrices.shape[-2]:
        raise InputError(
            f"An array of shape {matrices.shape} is not a square matrix. Give a number, an array "
            "(d, d), or (nk, d, d) for a batch."
        )
    return matrices


def as_time_function(grid: Grid, value: Any) -> TimeFunction:
    if isinstance(value, TimeFunction):
        require_same("grid", grid, value.grid)
        return value
    return TimeFunction(grid, value)


def _add(a: Array, b: Array) -> Array:
    if a.shape[-1] == b.shape[-1]:
        return a + b
    unit = np.eye(max(a.shape[-1], b.shape[-1]))
    return product(a, unit) + product(b, unit)
