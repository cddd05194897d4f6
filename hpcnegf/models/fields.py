"""Uniform electric fields, given by their vector potential: E = −dA/dt."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import positive, real, real_array
from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.models.field_sampling import sampled_rate
from hpcnegf.models.fingerprint import exact_mark, rounded_mark, table_mark
from hpcnegf.models.units import Units
from hpcnegf.numerics.derivative import NOT_DEFINED, time_derivative
from hpcnegf.options import Choice
from hpcnegf.showing import ShownAsMade

JUST_AFTER_ZERO = 1e-30
"""The time at which a function has its value for t → 0 from above."""

POTENTIAL, ELECTRIC = "vector-potential", "electric-field"
QUANTITY = Choice(POTENTIAL, ELECTRIC)

_NO_TIMES = np.zeros(0)
_COARSE_TABLE = 0.02  # error of the interpolation, as a share of the range of the values


class Field(ShownAsMade):
    """A vector potential A(t), which turns ε(k) into ε(k − A(t)).

    `potential(t)` returns a number, which multiplies `direction` (by default the first axis),
    or one number for each dimension. Only the first form lets a lattice merge k-points.
    It is called for t ≥ 0, and the initial state has A(0). A jump just after t = 0 is a kick.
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

    def _traits(self) -> FieldTraits:
        kick = self.vector_potential(JUST_AFTER_ZERO) - self.vector_potential(0.0)
        return FieldTraits(
            self._direction,
            largest(kick) > 1e-14,
            *self._course(),
            self._in_dimensions,
            self._rate,
            self._describe,
            self._extends,
            self._converted,
        )

    def _course(self) -> tuple[Array, Array, float]:
        """The traits `breaks`, `landmarks` and `until`."""
        return _NO_TIMES, _NO_TIMES, math.inf

    def _slope(self, t: float) -> Any:
        return time_derivative(self._after_kick, t)

    def _after_kick(self, t: float) -> ArrayLike:
        return self._potential(max(t, JUST_AFTER_ZERO))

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

    def _converted(self, units: Units) -> Field:
        return self

    def _rate(self, h: float, duration: float) -> float:
        return sampled_rate(self._sample, h, duration)

    def _sample(self, times: Array) -> Array:
        values = np.array([self._after_kick(t) for t in times], float)
        return self._as_vector(values.reshape(len(times), -1))

    def _strength(self) -> float:
        return 1.0 if self._direction is None else largest(self._direction)

    def _describe(self) -> dict[str, Any]:
        direction = None if self._direction is None else self._direction.tolist()
        return {**self._parameters(), "direction": direction}

    def _extends(self, stored: dict[str, Any]) -> bool:
        return False

    def _parameters(self) -> dict[str, Any]:
        # A function has no parameters to compare. Stored runs may have the first mark alone,
        # whose times suit energies near 1.
        return {
            "shape": "function",
            "mark": self._mark(np.geomspace(0.01, 1000, 101)),
            "mark_in_any_units": self._mark(np.geomspace(1e-6, 1e6, 1201)),
        }

    def _mark(self, times: Array) -> str:
        values = [self.vector_potential(0.0)]
        with suppress(*NOT_DEFINED), np.errstate(all="ignore"):
            for t in times:
                values.append(np.nan_to_num(self.vector_potential(t)))
        return rounded_mark(values)


class FieldTraits(NamedTuple):
    """What a lattice and a time scheme know of a field beyond the public members.

    direction          what multiplies the potential, or None if that has components of its own
    is_kicked          whether A jumps between 0 and JUST_AFTER_ZERO
    breaks             the times after 0 at which A is known not to be smooth, ascending. A table
                       lists those where its curve was tamed, not the faint joints of its spline.
    landmarks          the times after 0 that a scan of A must not step over, ascending
    until              the time from which A is constant or not defined; inf if that is unknown
    in_dimensions(n)   the same field with one component for each of a lattice's n dimensions
    rate(h, duration)  how fast a level moves, in radians per unit of time, by frequency or by
                       strength. It refuses a table that ends sooner, and warns of a coarse one.
    describe()         what tells this field from others, in types that JSON can hold
    extends(stored)    whether this is the table of that description, perhaps with more rows
    converted(units)   the same field for the solvers, if its numbers are in these units
    """

    direction: Array | None
    is_kicked: bool
    breaks: Array
    landmarks: Array
    until: float
    in_dimensions: Callable[[int], Field]
    rate: Callable[[float, float], float]
    describe: Callable[[], dict[str, Any]]
    extends: Callable[[dict[str, Any]], bool]
    converted: Callable[[Units], Field]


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

    def _converted(self, units: Units) -> Field:
        frequency, direction = self._frequency / units.energy, self._direction
        return GaussianPulse(self._amplitude, frequency, self._center, self._width, direction)

    def _envelope(self, t: float) -> float:
        return self._amplitude * math.exp(-0.5 * ((t - self._center) / self._width) ** 2)

    def _value(self, t: float) -> float:
        return self._envelope(t) * math.sin(self._frequency * (t - self._center))

    def _slope(self, t: float) -> float:
        delay = t - self._center
        carrier = self._frequency * self._envelope(t) * math.cos(self._frequency * delay)
        return carrier - delay / self._width**2 * self._value(t)

    def _course(self) -> tuple[Array, Array, float]:
        # A vanishes at the centre, so the flanks are landmarks too. At 9 widths it is below 1e-17.
        times = self._center + self._width * np.arange(-9.0, 10.0)
        return _NO_TIMES, times[times > 0], max(float(times[-1]), 0.0)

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

    def _converted(self, units: Units) -> Field:
        return DCField(self._amplitude / units.electric_field, self._direction)

    def _value(self, t: float) -> float:
        return -self._amplitude * t

    def _slope(self, t: float) -> float:
        return -self._amplitude

    def _rate(self, h: float, duration: float) -> float:
        return abs(self._amplitude) * self._strength()

    def _parameters(self) -> dict[str, Any]:
        return {"shape": "dc", "amplitude": self._amplitude}


class Kick(Field):
    """A jumps from 0 to `amplitude` just after t = 0: E(t) = −amplitude · δ(t)."""

    def __init__(self, amplitude: float, direction: ArrayLike | None = None) -> None:
        self._amplitude = real("amplitude", amplitude)
        super().__init__(self._value, direction)

    def _value(self, t: float) -> float:
        return self._amplitude if t > 0 else 0.0

    def _slope(self, t: float) -> float:
        return 0.0

    def _course(self) -> tuple[Array, Array, float]:
        return _NO_TIMES, _NO_TIMES, 0.0

    def _rate(self, h: float, duration: float) -> float:
        return 0.0

    def _parameters(self) -> dict[str, Any]:
        return {"shape": "kick", "amplitude": self._amplitude}


class TabulatedField(Field):
    """A(t) by a cubic spline through a table, which must cover the run from t = 0 on.

    `potential` has one number for each of the `times`, or one row with a number for each dimension.
    With `quantity="electric-field"` these numbers are E, which is integrated from A(0) = 0.
    Across a gap or beside a step, where a spline would swing, the curve is monotonic.
    """

    def __init__(
        self,
        times: ArrayLike,
        potential: ArrayLike,
        direction: ArrayLike | None = None,
        *,
        quantity: str = POTENTIAL,
    ) -> None:
        from hpcnegf.numerics.table_curve import TableCurve

        self._times = real_array("times", times)
        self._values = real_array("potential", potential, (1, 2))
        self._quantity = QUANTITY("quantity", quantity)
        _check_table(self._times, self._values)
        through = TableCurve(self._times, self._values)
        self._spline, self._tamed, self._doubt = through.curve, through.tamed, through.doubt
        if quantity == ELECTRIC:
            self._spline = through.curve.antiderivative()
            self._spline.c[-1] -= self._spline(0.0)
            self._spline.c *= -1
        super().__init__(self._spline, direction)

    def _converted(self, units: Units) -> Field:
        if self._quantity == POTENTIAL:
            return self
        values = self._values / units.electric_field
        return TabulatedField(self._times, values, self._direction, quantity=ELECTRIC)

    def _slope(self, t: float) -> Array:
        return self._spline(t, 1)

    def _course(self) -> tuple[Array, Array, float]:
        times, values = self._times, self._values.reshape(len(self._times), -1)
        at_rest = 0 if self._quantity == ELECTRIC else values[-1]
        # The spline rings on behind the last row that differs, by a factor 0.27 for each row.
        last = np.flatnonzero((values != at_rest).any(axis=1)).max(initial=0) + 30
        until = float(times[min(last, len(times) - 1)])
        return self._tamed[self._tamed > 0], times[times > 0], until

    def _check_duration(self, duration: float) -> None:
        times = self._times
        if duration > times[-1] * (1 + 1e-9):
            raise InputError(
                f"The field table ends at t = {times[-1]:.10g}, but the run goes on to "
                f"t = {duration:.10g}. Add rows to the table, or end the run earlier."
            )
        doubt = np.where((times[1:] > 0) & (times[:-1] < duration), self._doubt, 0)
        if doubt[worst := doubt.argmax()] > _COARSE_TABLE:
            warn_of_doubt(
                f"The rows of the field table are too far apart, or too noisy, to fix the curve "
                f"between t = {times[worst]:g} and {times[worst + 1]:g}: it may be off by "
                f"{doubt[worst]:.0%} of its range. Give more rows there, or smooth the values."
            )
        if self._quantity == ELECTRIC:
            self._check_gaps(duration)

    def _check_gaps(self, duration: float) -> None:
        """What is left of E at the end of a trace, be it only noise, adds up over a long gap."""
        times, lengths = self._times, np.diff(self._times)
        size = np.abs(self._values.reshape(len(times), -1)).max(axis=1)
        is_faint = np.maximum(size[:-1], size[1:]) < 0.1 * size.max()
        is_gap = is_faint & (lengths > 10 * np.median(lengths))
        rises = np.diff(self._spline(times).reshape(len(times), -1), axis=0)
        drifts = np.abs(rises).max(axis=1) * (is_gap & (times[1:] > 0) & (times[:-1] < duration))
        own = np.abs(np.cumsum(rises[~is_gap], axis=0)).max()
        if drifts[worst := drifts.argmax()] > _COARSE_TABLE * own:
            warn_of_doubt(
                f"Across the field table's gap from t = {times[worst]:g} to {times[worst + 1]:g}, "
                f"a faint E adds up to a change of A by {drifts[worst]:.2g}; elsewhere |A| reaches "
                f"{own:.2g}. If it is off there, add rows with E = 0 at both ends of the gap."
            )

    def _rate(self, h: float, duration: float) -> float:
        self._check_duration(duration)
        return super()._rate(h, duration)

    def _sample(self, times: Array) -> Array:
        return self._as_vector(self._spline(times).reshape(len(times), -1))

    def _parameters(self) -> dict[str, Any]:
        return {
            "shape": "table" if self._quantity == POTENTIAL else "table of E",
            "mark": exact_mark(self._times, self._values),
            "rows": len(self._times),
            "rounded_mark": table_mark(self._times, self._values),
        }

    def _extends(self, stored: dict[str, Any]) -> bool:
        times, values, own = self._times, self._values, self._describe()
        if any(stored.get(key) != own[key] for key in ("shape", "direction")):
            return False
        if rows := stored.get("rows"):
            return table_mark(times[:rows], values[:rows]) == stored["rounded_mark"]
        # The first format does not tell the number of rows, so each is tried, for a few seconds.
        counts = range(2, min(len(times), 20_000) + 1)
        return any(exact_mark(times[:n], values[:n]) == stored["mark"] for n in counts)


def is_users(field: Field) -> bool:
    """Whether nothing is known of it but its values."""
    is_built_in = type(field) is not Field and type(field).__module__.startswith("hpcnegf.")
    return not (is_built_in or isinstance(field, TabulatedField))


def _check_table(times: Array, values: Array) -> None:
    if len(times) != len(values) or len(times) < 2:
        raise InputError(
            f"The field table has {len(times)} times and {len(values)} values. "
            "Give as many of each, and at least two."
        )
    if (backward := np.flatnonzero(np.diff(times) <= 0)).size:
        earlier, later = times[backward[0] : backward[0] + 2]
        raise InputError(
            f"In the field table t = {later:g} follows t = {earlier:g}. The times must increase."
        )
    if times[0] > 0:
        raise InputError(f"The field table starts at t = {times[0]:g}. Add a row for t = 0.")
