"""What a run on panels is asked for, and what it knows of the model beforehand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hpcnegf.arrays import Array


@dataclass(frozen=True)
class Drive:
    """All that depends on time from outside."""

    sample: Callable[[float], Array] | None = None
    """Its values at a time, such that a change by 1 is a large one."""
    breaks: Sequence[float] = ()
    """The times at which it is known not to be smooth."""
    landmarks: Array = field(default_factory=lambda: np.zeros(0))
    """Ascending times that a scan of it must not step over."""
    until: float = math.inf
    """From then on it is constant."""


class Needs(NamedTuple):
    """What the output asks for, besides accurate observables."""

    least_memory: float = 0.0
    spectral_memory: float = 0.0
    """Up to this lag the local G is kept until it has decayed."""
    finest_lag: float = math.inf
    """The widest spacing of lags that the spectra can do with."""
    whole_rows: bool = False
    """Whether G and Σ themselves are written, and so have to be right at all lags."""


@dataclass(frozen=True)
class Settings:
    beta: float
    accuracy: float
    memory_time: float | None
    end: float
    interval: float
    last: int
    """The output at the end."""
    scale: float
    """A frequency that is a little above those of the G_k."""
    energy_unit: float
    """That in which the accuracy holds for energies."""
    drive: Drive = field(default_factory=Drive)
    needs: Needs = field(default_factory=Needs)
    reservoir_edge: float = 0.0
    """The highest frequency in a reservoir."""
    sensitivity: float = 1.0
    """With pseudo-particles: how much more than the energy an observable may change."""
