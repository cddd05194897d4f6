"""A density of states as the solvers see it, and whether it can be filled thermally."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.numerics.distributions import BOSON


class Density(Protocol):
    """What the solvers need of a DensityOfStates."""

    low: float
    high: float

    def __call__(self, omega: ArrayLike) -> Array: ...

    def _quadrature(self, *, beta: float, mu: float, max_time: float) -> tuple[Array, Array]: ...


def require_density(dos: Density, mu: float, statistics: int) -> None:
    if not hasattr(dos, "_quadrature"):
        raise InputError(f"{dos!r} has no bounds. Wrap it as DensityOfStates(function, low, high).")
    if statistics == BOSON:
        require_node(float(dos(mu)), largest(dos(np.linspace(dos.low, dos.high, 1001))), mu)


def require_node(value: float, peak: float, mu: float) -> None:
    if abs(value) > 1e-3 * peak:
        raise InputError(
            f"A bosonic spectrum must vanish at mu = {mu:g}, where the Bose function diverges; "
            f"this one has {abs(value) / peak:.2g} of its peak there. Put mu below the spectrum."
        )
