"""The Dyson equation of a function whose lines are narrower than its grid resolves.

Its self-energy has decayed within the grid, so it can be padded with zeros. The equation is solved
on a grid that is long enough for the lines, and only the short lags of the result are kept.
"""

from dataclasses import replace

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.errors import InputError
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.schemes.steady.accuracy import assess
from hpcnegf.schemes.steady.dyson import dyson
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid

_TAIL = 1e-4
"""At the end of the long grid. What wraps around to the short lags is its square."""
_LOST = 1e-4
_MOST_NUMBERS, _MOST_PADDING = 2**21, 8


def longest_size(grid: SteadyGrid, size: int) -> int:
    """That of the longest grid that is tried for matrices of this size."""
    return max(_MOST_NUMBERS // size**2, _MOST_PADDING * grid.size)


class NarrowLines:
    """It keeps the length of the grid from one solution to the next.

    lost         by how much the last solution misses its sum rule
    is_resolved  whether that and its tail are small, as far as a longer grid could help
    """

    def __init__(self, grid: SteadyGrid) -> None:
        self._grid, self.size = replace(grid, method="spectral"), grid.size
        self.lost, self.is_resolved = 0.0, True

    def solve(self, level: Array, sigma: Array, may_grow: bool) -> Array:
        """[retarded or lesser, time, d, d], from a `sigma` of that shape."""
        short = SteadyFunction(self._grid, sigma[0], sigma[1], statistics=BOSON)
        longest = longest_size(self._grid, len(level)) if may_grow else 2 * self.size
        longest = min(longest, longest_size(self._grid, len(level)))
        while True:
            padded = short.resample(replace(self._grid, size=self.size))
            try:
                P = dyson(level, padded, check=False)
            except InputError:  # a line of no width lies on the grid
                self.lost, self.is_resolved = np.inf, False
                return 0 * sigma
            self.lost = largest(1j * P.retarded[0] - np.eye(P.size))
            self.is_resolved = _tail(P, 1) <= _TAIL and (
                self.lost <= _LOST or assess(P, padded, reach=largest(level)).halvings > 0
            )
            if self.is_resolved or 2 * self.size > longest:
                break
            self.size *= 2
        if self.is_resolved and self.size > self._grid.size and _tail(P, 3) <= _TAIL:
            self.size //= 2
        return np.array([part[: sigma.shape[1]] for part in (P.retarded, P.lesser)])


def _tail(P: SteadyFunction, part: int) -> float:
    """At the end of the first 1/`part` of the grid."""
    end = len(P.retarded) // part
    return largest(P.retarded[end * 7 // 8 : end])
