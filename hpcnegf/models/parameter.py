"""A number of the model that may be quenched, ramped, or follow a function of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcnegf import arguments
from hpcnegf.greens.time_function import TimeFunction, values_of

Varying = float | Callable[[float], float]


def number_or_function(name: str, value: Any) -> Any:
    initial = arguments.real(name, value(0.0) if callable(value) else value)
    return value if callable(value) else initial


def number_or_name(name: str, value: Any) -> Any:
    """In an input file, "module:name" stands for a function."""
    return value if isinstance(value, str) and ":" in value else arguments.real(name, value)


def at_zero(value: Varying) -> float:
    return float(value(0.0) if callable(value) else value)


def description_of_value(value: Varying) -> float | str:
    return f"a function that starts at {value(0.0):.12g}" if callable(value) else value


@dataclass(frozen=True)
class Parameter:
    """It is `initial` before t = 0, and then a function, or a number that is ramped to as sin²."""

    name: str
    later: Varying
    initial: float
    ramp_time: float

    def __call__(self, t: float) -> float:
        if t < 0:
            return self.initial
        if callable(self.later):
            return arguments.real(f"{self.name}({t:g})", self.later(t))
        if t >= self.ramp_time:
            return self.later
        rise = math.sin(math.pi * t / (2 * self.ramp_time)) ** 2
        return self.initial + (self.later - self.initial) * rise

    @property
    def is_function(self) -> bool:
        return callable(self.later)

    @property
    def varies(self) -> bool:
        """Whether it changes after t = 0."""
        return self.is_function or (self.ramp_time > 0 and self.later != self.initial)

    @property
    def largest(self) -> float:
        """As far as that is known beforehand."""
        return max(abs(self(t)) for t in (-1.0, 0.0, self.ramp_time))

    def on(self, grid: Any) -> TimeFunction:
        function = TimeFunction(grid, self if self.varies else self(0.0), initial=self.initial)
        values_of(function).is_in_drive = True
        return function
