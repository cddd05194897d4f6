"""How far a propagation goes and what is taken from it, as far as its scheme has to know."""

import math
from dataclasses import dataclass

from hpcnegf.dynamics.spectra import Spectra


@dataclass(frozen=True)
class Course:
    """Up to the output `last`. Where that is a step of the problem's `h`, the times are None."""

    last: int
    end: float | None = None
    interval: float | None = None
    spectra: Spectra | None = None
    writes_slices: bool = False
    writes_two_time: bool = False
    has_history: bool = False
    """Whether it takes one over, from another run or from its own checkpoint."""


def last_output(end: float, interval: float) -> int:
    """The one at `end`, which comes early if the interval does not divide it."""
    return max(math.ceil(end / interval * (1 - 1e-12) - 1e-9), 1)
