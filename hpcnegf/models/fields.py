"""Uniform electric fields, given by their vector potential: E = −dA/dt."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import positive, real, real_array
from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.models.fingerprint import exact_mark, rounded_mark
from hpcnegf.numerics.derivative import derivative


class Field:
    """A vector potential A(t), which turns ε(k) into ε(k − A(t)).

    `potential(t)` returns a number, which multiplies `direction` (by default the first axis),
    or one number for each dimension. Only the first form lets a lattice merge k-points.
    It is called for t ≥ 0, and the initial state has A(0).
    """

    def __init__(
        self, potential: Callable[[float], ArrayLike], direction: ArrayLike | None = None
    ) -> None:
        if not callable(potential):
            raise InputError(f"potential = {potential!r} must be a function of time.")
        self._potential = potential
        self._shape = real_array("The vector potential at t = 0", potential(0.0), (0, 1)).shape
        self._direction = None if direction is None else real_array("direction", direction)
        if self._shape and direction is not None:
            raise InputError("The vector potential has components of its own; drop `direction`.")

    def vector_potential(self, t: float) -> Array:
        """A(t), one number for each dimension."""
        return self._as_vector(self._potential(t))

    def electric_field(self, t: float) -> Array:
        """E(t) = −dA/dt, one number for each dimension."""
        return self._as_vector(-self._slope(t))

    def _traits(self) -> "FieldTraits":
        return FieldTraits(self._direction, self._in_dimensions, self._rate, self._describe)

    def _slope(self, t: float) -> Any:
        return derivative(self._potential, t, start=0.0)

    def _as_vector(self, value: ArrayLike) -> Array:
        vector = np.atleast_1d(np.asarray(value, float))
        return vector if self._direction is None else vector * self._direction

    def _in_dimensions(self, dimensions: int) -> Self:
        if not self._shape and self._direction is None:
            field: Self = copy.copy(self)
            field._direction = np.eye(dimensions)[0]
            return field
        if (components := self.vector_potential(0.0).size) != dimensions:
            raise InputError(
                f"The field's direction has {components} components, but the lattice has "
                f"{dimensions} dimensions. Give one number for each dimension."
            )
        return self

    def _rate(self, h: float, duration: float) -> float:
        # Out of tune with h, so that a frequency near 2π/h does not pass for a slow one.
        times = np.linspace(0, duration, math.ceil(math.e * duration / h) + 2)
        samples = self._sample(times)
        slope = np.diff(samples, axis=0) / times[1]
        curvature = np.diff(slope, axis=0) / times[1]
        frequency = np.linalg.norm(curvature) / (np.linalg.norm(slope) or 1)
        return max(float(frequency), largest(slope))

    def _sample(self, times: Array) -> Array:
        samples = np.array([self.vector_potential(t) for t in times])
        if not (finite := np.isfinite(samples).all(axis=1)).all():
            raise InputError(f"The vector potential is not finite at t = {times[~finite][0]:g}.")
        return samples

    def _strength(self) -> float:
        return 1.0 if self._direction is None else largest(self._direction)

    def _describe(self) -> dict[str, Any]:
        direction = None if self._direction is None else self._direction.tolist()
        return {**self._parameters(), "direction": direction}

    def _parameters(self) -> dict[str, Any]:
        # A function has no parameters to compare, and may be undefined after the run's end.
        values = []
        for t in np.geomspace(0.01, 1000, 101):
            try:
                values.append(np.nan_to_num(self.vector_potential(t)))
            except (ArithmeticError, LookupError, ValueError):
                break
        return {"shape": "function", "mark": rounded_mark([self.vector_potential(0.0), *values])}


class FieldTraits(NamedTuple):
    """What a lattice knows of its field beyond the public members.

    direction          what multiplies the potential, or None if that has components of its own
    in_dimensions(n)   the same field with one component for each of a lattice's n dimensions
    rate(h, duration)  how fast a level moves, in radians per unit of time, by frequency or by
                       strength; a field that does not cover the duration is refused
    describe()         what tells this field from others, in types that JSON can hold
    """

    direction: Array | None
    in_dimensions: Callable[[int], Field]
    rate: Callable[[float, float], float]
    describe: Callable[[], dict[str, Any]]


def field_traits(field: Field) -> FieldTraits:
    return field._traits()  # noqa: SLF001


class GaussianPulse(Field):
    """A(t) = amplitude · exp(−(t − center)²/(2 width²)) · sin(frequency (t − center))."""

    def __init__(
        self,
        amplitude: float,
        frequency: float,
        center: float,
        width: float,
        direction: ArrayLike | None = None,
    ) -> None:
        self._amplitude = real("amplitude", amplitude)
        self._frequency = real("frequency", frequency)
        self._center = real("center", center)
        self._width = positive("width", width)
        super().__init__(self._value, direction)

    def _envelope(self, t: float) -> float:
        return self._amplitude * math.exp(-0.5 * ((t - self._center) / self._width) ** 2)

    def _value(self, t: float) -> float:
        return self._envelope(t) * math.sin(self._frequency * (t - self._center))

    def _slope(self, t: float) -> float:
        delay = t - self._center
        carrier = self._frequency * self._envelope(t) * math.cos(self._frequency * delay)
        return carrier - delay / self._width**2 * self._value(t)

    def _rate(self, h: float, duration: float) -> float:
        steepest = abs(self._amplitude * self._frequency) * self._strength()
        return max(math.hypot(self._frequency, 1 / self._width), steepest)

    def _parameters(self) -> dict[str, Any]:
        return {
            "shape": "gaussian",
            "amplitude": self._amplitude,
            "frequency": self._frequency,
            "center": self._center,
            "width": self._width,
        }


class DCField(Field):
    """A constant electric field, switched on at t = 0: A(t) = −amplitude · t."""

    def __init__(self, amplitude: float, direction: ArrayLike | None = None) -> None:
        self._amplitude = real("amplitude", amplitude)
        super().__init__(self._value, direction)

    def _value(self, t: float) -> float:
        return -self._amplitude * t

    def _slope(self, t: float) -> float:
        return -self._amplitude

    def _rate(self, h: float, duration: float) -> float:
        return abs(self._amplitude) * self._strength()

    def _parameters(self) -> dict[str, Any]:
        return {"shape": "dc", "amplitude": self._amplitude}


class TabulatedField(Field):
    """A(t) by a cubic spline through a table, which must cover the run from t = 0 on.

    `potential` has one number for each of the `times`, or one row with a number for each dimension.
    """

    def __init__(
        self, times: ArrayLike, potential: ArrayLike, direction: ArrayLike | None = None
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._times = real_array("times", times)
        self._values = real_array("potential", potential, (1, 2))
        _check_table(self._times, self._values)
        self._spline = CubicSpline(self._times, self._values)
        super().__init__(self._spline, direction)

    def _slope(self, t: float) -> Array:
        return self._spline(t, 1)

    def _rate(self, h: float, duration: float) -> float:
        if duration > self._times[-1] * (1 + 1e-9):
            raise InputError(
                f"The field table ends at t = {self._times[-1]:g}, but the run goes on to "
                f"t = {duration:g}. Extend the table, or take fewer steps."
            )
        return super()._rate(h, duration)

    def _sample(self, times: Array) -> Array:
        return self._as_vector(self._spline(times).reshape(len(times), -1))

    def _parameters(self) -> dict[str, Any]:
        return {"shape": "table", "mark": exact_mark(self._times, self._values)}


def _check_table(times: Array, values: Array) -> None:
    if len(times) != len(values) or len(times) < 2:
        raise InputError(
            f"The field table has {len(times)} times and {len(values)} values of A. "
            "Give as many of each, and at least two."
        )
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        earlier, later = times[backward[0] : backward[0] + 2]
        raise InputError(
            f"In the field table t = {later:g} follows t = {earlier:g}. The times must increase."
        )
    if times[0] > 0:
        raise InputError(f"The field table starts at t = {times[0]:g}. Add a row for t = 0.")
