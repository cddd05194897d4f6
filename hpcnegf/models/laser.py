"""A pulse of light, given as in a laboratory."""

from __future__ import annotations

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import positive, real, real_array
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, warn_of_doubt
from hpcnegf.models.fields import Field
from hpcnegf.models.units import LABORATORY, NATURAL, UNITS, Units, units_named
from hpcnegf.options import Choice

LINEAR, CIRCULAR = "linear", "circular"
POLARISATION = Choice(LINEAR, CIRCULAR)

USUAL_CENTER = 2.5
"""In durations. The field at t = 0 is then 2e-4 of its peak."""
_CUT_SHORT = 0.02


class LaserPulse(Field):
    """With s = t − center, ω = photon_energy/ħ and f = exp(−2 ln 2 · s²/duration²),

        linear      A = −(peak_field/ω) f sin(ωs + phase) e
        circular    A = −(peak_field/ω) f [sin(ωs + phase) e₁ − cos(ωs + phase) e₂]

    So `duration` is the full width at half maximum of the intensity, and |E| is `peak_field` at the
    centre. `direction` is e, by default the first axis. For circular light it is the axis about
    which E turns anticlockwise, by default (0, 0, 1). Its length does not matter.

    The numbers are in eV, fs and MV/cm, unless `units` is "natural". A is then in 1/Å.
    """

    def __init__(
        self,
        photon_energy: float,
        duration: float,
        peak_field: float,
        center: float | None = None,
        *,
        polarisation: str = LINEAR,
        direction: ArrayLike | None = None,
        phase: float = 0.0,
        units: str = LABORATORY,
    ) -> None:
        self._units = units_named(UNITS("units", units))
        self._given_units = self._units
        self._frequency = positive("photon_energy", photon_energy) / self._units.energy
        self._width = positive("duration", duration) / math.sqrt(4 * math.log(2))
        peak = real("peak_field", peak_field) / self._units.electric_field
        self._amplitude, self._phase = peak / self._frequency, real("phase", phase)
        self._center = USUAL_CENTER * duration if center is None else real("center", center)
        along = None if direction is None else _normalised(direction)
        self._axes = None
        if POLARISATION("polarisation", polarisation) == CIRCULAR:
            self._axes, along = _across(np.eye(3)[2] if along is None else along), None
        super().__init__(self._value, along)
        if (share := self._envelope(0.0)) > _CUT_SHORT and self._center > 0:
            warn_of_doubt(
                f"The pulse has {share:.0%} of its peak field at t = 0, where the run begins in "
                f"equilibrium. Take center = {USUAL_CENTER * duration:.3g} or later."
            )

    def electric_field(self, t: float) -> Array:
        """E(t) = −dA/dt, in the pulse's own units."""
        return self._units.electric_field * super().electric_field(t)

    def _envelope(self, t: float) -> float:
        return math.exp(-0.5 * ((t - self._center) / self._width) ** 2)

    def _wave(self, t: float, factor: complex) -> Any:
        angle = self._frequency * (t - self._center) + self._phase
        wave = (
            factor
            * self._amplitude
            * self._envelope(t)
            * complex(-math.sin(angle), math.cos(angle))
        )
        return (
            wave.real
            if self._axes is None
            else wave.real * self._axes[0] + wave.imag * self._axes[1]
        )

    def _value(self, t: float) -> Any:
        return self._wave(t, 1)

    def _slope(self, t: float) -> Any:
        return self._wave(t, complex((self._center - t) / self._width**2, self._frequency))

    def _course(self) -> tuple[Array, Array, float]:
        times = self._center + self._width * np.arange(-9.0, 10.0)
        return np.zeros(0), times[times > 0], max(float(times[-1]), 0.0)

    def _rate(self, h: float, duration: float) -> float:
        steepest = abs(self._amplitude * self._frequency)
        return max(math.hypot(self._frequency, 1 / self._width), steepest)

    def _in_dimensions(self, dimensions: int) -> Self:
        if self._axes is None or self._axes.shape[1] == dimensions:
            return super()._in_dimensions(dimensions)
        if self._axes[:, dimensions:].any() or self._axes.shape[1] < dimensions:
            raise InputError(
                f"This circular light turns out of a lattice of {dimensions} dimension(s). For a "
                "plane, give direction = [0, 0, 1] or [0, 0, -1]."
            )
        return self._with(_axes=self._axes[:, :dimensions])

    def _converted(self, units: Units) -> Self:
        if units != self._given_units:
            raise InputError(
                f'The LaserPulse has units = "{self._given_units.name}", but the simulation does '
                "not. Give both the same `units`."
            )
        return self._with(_units=units_named(NATURAL))

    def _with(self, **changes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(changes, _potential=twin._value)  # noqa: SLF001
        return twin

    def _parameters(self) -> dict[str, Any]:
        numbers = self._amplitude, self._frequency, self._center, self._width, self._phase
        names = "amplitude", "frequency", "center", "width", "phase"
        rounded = {name: float(f"{x:.12g}") for name, x in zip(names, numbers, strict=True)}
        axes = None if self._axes is None else self._axes.round(12).tolist()
        return {"shape": "laser", **rounded, "axes": axes}


def _normalised(direction: ArrayLike) -> Array:
    vector = real_array("direction", direction)
    if not vector.any():
        raise InputError(f"direction = {vector.tolist()} has no length.")
    return vector / np.linalg.norm(vector)


def _across(axis: Array) -> Array:
    """e₁ and e₂ with e₁ × e₂ = axis. e₁ is as near to x as can be, or else to y."""
    if len(axis) != 3:
        raise InputError(
            "For circular light, `direction` is the axis about which the field turns. Give three "
            "numbers, such as [0, 0, 1] or [0, 0, -1] for a lattice in a plane."
        )
    near = np.eye(3)[int(abs(axis[0]) > 0.99)]
    first = _normalised(near - (near @ axis) * axis)
    return np.array([first, np.cross(axis, first)])
