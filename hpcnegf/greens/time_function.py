"""Functions of one time: a Hamiltonian, an interaction, a mean field."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf import arguments
from hpcnegf.arrays import Array, dagger, product
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA, ContourGrid, Step, require_same, timeline_of
from hpcnegf.greens.step_values import StepValues
from hpcnegf.greens.values import CombinedValues, Formula, GivenValues, Values, as_matrices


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
        grid: Any,
        value: Formula = 0.0,
        *,
        initial: ArrayLike | None = None,
        memory: int | None = None,
    ) -> None:
        if memory is not None:
            arguments.whole("memory", memory, 0)
        self.grid = grid
        if isinstance(grid, ContourGrid):
            self._values = timeline_of(grid).new_values(value, initial, memory)
        else:  # that of a steady state
            self._values = StepValues(grid.h, value, initial, memory)

    @property
    def size(self) -> int:
        """The matrix dimension d."""
        return self._values.size

    @property
    def conjugate(self) -> TimeFunction:
        """f(t)†."""
        return _Combination(dagger, self)

    def by_lag(self, step: Step, count: int) -> Array:
        """The values at step, step − 1, …, as an array (..., count, d, d)."""
        return self._values.by_lag(step, count)

    def __repr__(self) -> str:
        return f"<{self.size}×{self.size} TimeFunction>"

    def __getitem__(self, step: Step) -> Array:
        if step is MATSUBARA:
            return self._values.on_imaginary_branch().copy()
        return self._values.by_lag(step, 1)[..., 0, :, :].copy()

    def __setitem__(self, step: Step, value: ArrayLike) -> None:
        values = self._values
        if not isinstance(values, GivenValues):
            raise InputError("This TimeFunction is made of others. Assign to one of those.")
        if values.formula is not None:
            raise InputError(
                "This TimeFunction follows a formula. To assign, make it of a constant."
            )
        if step is MATSUBARA:
            values.initial = values.conform(value)
        else:
            values.write(step, value)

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


class _Combination(TimeFunction):
    def __init__(self, operation: Callable[..., Array], *operands: TimeFunction) -> None:
        self.grid = operands[0].grid
        self._values = CombinedValues(operation, *map(values_of, operands))


def derived(rule: Callable[[Array], Array], f: TimeFunction) -> TimeFunction:
    """rule(f(t)), which is worked out whenever it is read."""
    return _Combination(rule, f)


def adjoint(factor: TimeFunction | ArrayLike) -> TimeFunction | Array:
    return factor.conjugate if isinstance(factor, TimeFunction) else dagger(as_matrices(factor))


def values_of(f: TimeFunction) -> Values:
    return f._values  # noqa: SLF001


def as_time_function(grid: ContourGrid, value: Any) -> TimeFunction:
    if isinstance(value, TimeFunction):
        require_same("grid", grid, value.grid)
        return value
    return TimeFunction(grid, value)


def _add(a: Array, b: Array) -> Array:
    if a.shape[-1] == b.shape[-1]:
        return a + b
    unit = np.eye(max(a.shape[-1], b.shape[-1]))
    return product(a, unit) + product(b, unit)
