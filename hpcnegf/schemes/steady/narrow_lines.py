"""The Dyson equation of a function whose lines are narrower than its grid resolves.

Its self-energy has decayed within the grid, so it can be padded with zeros. The equation is solved
on a grid that is long enough for the lines, and only the short lags of the result are kept. The
narrowest lines of a scalar are known in closed form, and need no long grid.
"""

from dataclasses import replace

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.numerics.distributions import BOSON
from hpcnegf.schemes.steady.accuracy import assess
from hpcnegf.schemes.steady.dyson import dyson
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.schemes.steady.poles import Pole, narrow_poles

_TAIL = 1e-4
"""At the end of the long grid. What wraps around to the short lags is its square."""
_LOST = 1e-4
_MOST_NUMBERS, _MOST_PADDING = 2**20, 8


def longest_size(grid: SteadyGrid, size: int) -> int:
    """That of the longest grid that is tried for matrices of this size."""
    return max(_MOST_NUMBERS // size**2, _MOST_PADDING * grid.size)


class NarrowLines:
    """It keeps the length of the grid from one solution to the next. Of the last solution:

    lost         by how much it misses its sum rule
    is_resolved  whether that and its tail are small, as far as a longer grid could help
    poles        the lines that it has in closed form
    """

    def __init__(self, grid: SteadyGrid) -> None:
        self._grid, self.size = replace(grid, method="spectral"), grid.size
        self.lost, self.is_resolved, self.poles = 0.0, True, list[Pole]()

    def solve(self, level: Array, sigma: Array, may_grow: bool) -> Array:
        """[retarded or lesser, time, d, d], from a `sigma` of that shape."""
        sigma = sigma.copy()
        sigma[:, 0] = (sigma[:, 0] - dagger(sigma[:, 0])) / 2  # a narrow line magnifies any rest
        short = SteadyFunction(self._grid, sigma[0], sigma[1], statistics=BOSON)
        longest = longest_size(self._grid, len(level)) if may_grow else 2 * self.size
        longest, count = min(longest, longest_size(self._grid, len(level))), sigma.shape[1]
        while True:
            padded = short.resample(grid := replace(self._grid, size=self.size))
            try:
                P = dyson(level, padded, check=False)
            except InputError:  # a line of no width lies on the grid
                self.lost, self.is_resolved, self.poles = np.inf, False, []
                return 0 * sigma
            self.poles = narrow_poles(level.real.item(), padded, count) if P.size == 1 else []
            values = np.array([P.retarded, P.lesser])
            lines = np.zeros_like(values)
            for pole in self.poles:
                values[..., 0, 0] -= pole.images(grid)
                lines[..., 0, 0] += pole.wave(grid.times)
            rest = (values - lines)[0]
            self.lost = largest(1j * values[0, 0] - np.eye(P.size))
            self.is_resolved = _tail(rest, 1) <= _TAIL and (
                self.lost <= _LOST or _is_too_coarse(values, lines, padded, largest(level))
            )
            if self.is_resolved or 2 * self.size > longest:
                break
            self.size *= 2
        if self.is_resolved and self.size > self._grid.size and _tail(rest, 3) <= _TAIL:
            self.size //= 2
        return values[:, :count]


def _is_too_coarse(values: Array, lines: Array, sigma: SteadyFunction, reach: float) -> bool:
    """The lines are broadened for this, or the length of the grid would take the blame."""
    fading = np.expm1(-(np.linspace(0, 5, values.shape[1]) ** 2))[:, None, None]
    broadened = SteadyFunction(sigma.grid, *(values + fading * lines), statistics=BOSON)
    return assess(broadened, sigma, reach=reach).halvings > 0


def _tail(values: Array, part: int) -> float:
    """At the end of the first 1/`part` of the grid."""
    end = len(values) // part
    return largest(values[end * 7 // 8 : end])
