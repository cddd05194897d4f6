"""The spectrum of the light that the current emits."""

from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models.units import units_named
from hpcnegf.runs.results import StoredResults

_TAPER = 0.15
"""Of the run, at either end."""
_PADDING, _FEWEST_TIMES = 4, 8


class Harmonics(NamedTuple):
    omega: Array
    order: Array
    """ω over the strongest frequency of the field."""
    intensity: Array
    """[ω, axis]: |ω ∫ dt e^{iωt} w(t) j(t)|², where w goes smoothly to zero at both ends."""


def has_harmonics(run: StoredResults) -> bool:
    return "current" in run and "electric_field" in run and len(run.time) > _FEWEST_TIMES


def harmonics(run: StoredResults) -> Harmonics:
    if not has_harmonics(run):
        raise InputError(
            f"Harmonics need a field and a current at more than {_FEWEST_TIMES} times, which the "
            f"run in {run.directory} does not have."
        )
    time = run.time
    step = time[1] - time[0]
    count = len(time) - (time[-1] - time[-2] < step * (1 - 1e-6))  # the last may come early
    omega = 2 * np.pi * np.fft.rfftfreq(_PADDING * count, step)

    def power(series: Array) -> Array:
        tapered = _window(count)[:, None] * series[:count]
        return np.abs(step * np.fft.rfft(tapered, _PADDING * count, axis=0)) ** 2

    intensity = omega[:, None] ** 2 * power(run.current)
    carrier = _peak(omega, power(run.electric_field).sum(axis=1))
    return Harmonics(units_named(run.units).energy * omega, omega / carrier, intensity)


def _window(count: int) -> Array:
    """Planck's: it has no kink of any order, which would bury the high harmonics."""
    x = np.linspace(0, 1, count)
    rise = (np.minimum(x, 1 - x) / _TAPER).clip(1e-9, 1 - 1e-9)
    return (1 - np.tanh((1 / rise - 1 / (1 - rise)) / 2)) / 2


def _peak(omega: Array, power: Array) -> float:
    """The mean over the top of it; NaN for a field that does not oscillate."""
    top = power * (power > 0.1 * power.max())
    return float(omega @ top / top.sum()) if power.argmax() else np.nan
