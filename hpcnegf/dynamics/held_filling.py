"""Holding the density in every iteration of the thermal state.

In a doped antiferromagnet the density may fall as μ rises, so no search over converged states finds
it. At a fixed Σ it always rises.
"""

import math
from collections.abc import Callable

from hpcnegf.dynamics.loop import Loop
from hpcnegf.greens.grid import MATSUBARA

_GAIN, _ROUNDING, _MOST_TRIALS = 1e-3, 1e-12, 60


class HeldFilling:
    def __init__(self, loop: Loop, filling: float) -> None:
        self._loop, self._filling = loop, filling
        self._slope = 1 / loop.problem.unit
        """Of the density against μ, as it was last seen."""

    def adjust_mu(self, solve: Callable[[], None]) -> None:
        """By secants within a bracket. `solve` makes G from the system's μ."""
        system, unit = self._loop.system, self._loop.problem.unit
        excess, below, above = self._excess(solve), -math.inf, math.inf
        enough = max(_GAIN * abs(excess), _ROUNDING)
        for _ in range(_MOST_TRIALS):
            if not abs(excess) > enough:
                return
            mu, before = system.mu, excess
            below, above = (mu, above) if excess < 0 else (below, mu)
            system.mu -= math.copysign(min(abs(excess) / self._slope, unit), excess)
            if not below < system.mu < above:
                system.mu = (below + above) / 2
            excess = self._excess(solve)
            if abs(excess - before) > _ROUNDING:
                self._slope = abs((excess - before) / (system.mu - mu))
            else:  # as in a gap
                self._slope /= 2

    def _excess(self, solve: Callable[[], None]) -> float:
        solve()
        rho = self._loop.system.G[MATSUBARA].density_matrix()
        return float(self._loop.form.density(rho) - self._filling)
