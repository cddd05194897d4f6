"""The times and frequencies of a steady state, and the method that joins them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import whole
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.numerics import fft
from hpcnegf.numerics.fourier import RULES, TrapezoidRule
from hpcnegf.options import POSITIVE, Choice, Whole, check_options, option
from hpcnegf.parallel import threads


@dataclass(frozen=True)
class SteadyGrid:
    """Times j·h with |j| < size/2, and frequencies 2πq/(size·h). A power of two is fastest.

    The `method` of the Fourier integrals is "spectral", whose error falls exponentially once the
    spectra lie within |ω| < π/(2h) and the functions decay within the grid; or "trapezoid" or
    "cubic", which are NESSi's and converge as a power of h.
    """

    size: int = option("grid.size", Whole(), "Points of the Fourier grid.")
    h: float = option("grid.h", POSITIVE, "Its time step.")
    method: str = option(
        "grid.method",
        Choice(*RULES),
        """Or `"trapezoid"`, which gives NESSi's numbers.""",
        default="spectral",
        in_file=Choice("spectral", "trapezoid"),
    )

    def __post_init__(self) -> None:
        check_options(self)
        if whole("size", self.size, 8 if self.method == "cubic" else 4) % 2:
            raise InputError(f"size = {self.size} must be even. A power of two is fastest.")

    @property
    def times(self) -> Array:
        """0, h, 2h, …: the size/2 times that are stored. The others follow by symmetry."""
        return self.h * np.arange(self.size // 2)

    @property
    def omega(self) -> Array:
        """The frequencies, ascending: |q| < size/4 for "spectral", otherwise all of them."""
        fourier = fourier_of(self)
        return fourier.omega[fourier.shown]

    @cached_property
    def _fourier(self) -> Fourier:
        return Fourier(self.size, self.h, self.method)


class Fourier:
    """All frequencies `omega` of a SteadyGrid, and the transforms between them and its times.

    spacing  the distance of two frequencies
    whole    all of them, as a slice of `omega`
    window   the part in which equations are solved
    highest  the frequency at which the window ends
    shown    the part that users see
    """

    def __init__(self, size: int, h: float, method: str) -> None:
        self._size, self._h, self._method = size, h, method
        self.is_spectral = method == "spectral"
        self.spacing = 2 * np.pi / (size * h)
        self.highest = np.pi / ((2 if self.is_spectral else 3) * h)
        half = size // 2
        reach = (half - 1) // 2 if self.is_spectral else max((half - 1) // 3 - 1, 0)
        self.whole, self.window = slice(0, size), slice(half - reach, half + reach + 1)
        self.shown = self.window if self.is_spectral else self.whole

    @cached_property
    def omega(self) -> Array:
        omega = self.spacing * np.arange(-self._size // 2, self._size // 2)
        omega.flags.writeable = False
        return omega

    @property
    def window_omega(self) -> Array:
        return self.omega[self.window]

    @property
    def rule(self) -> TrapezoidRule:
        return _cached_rule(self._method, self._size, self._h, max(threads.budget() // 2, 1))

    def side_by_side(self, *transforms: Callable[[], Array]) -> list[Array]:
        """The retarded and the lesser component, each on half of the rank's threads."""
        results: dict[int, Array] = {}

        def work(start: int, stop: int) -> None:
            results.update({index: transforms[index]() for index in range(start, stop)})

        count = len(transforms)
        threads.share_out(count, work, count * fft.multiplications(self._size))
        return [results[index] for index in range(len(transforms))]


def fourier_of(grid: SteadyGrid) -> Fourier:
    return grid._fourier  # noqa: SLF001


def fft_to_frequency(values: ArrayLike) -> Array:
    """The plain sum Σ_n values[n] exp(+2πi nq/N) along the first axis."""
    return fft.transformed(values, fft.TO_FREQUENCY, threads.budget())


def fft_to_time(values: ArrayLike) -> Array:
    """The plain sum Σ_q values[q] exp(−2πi nq/N) along the first axis, with no factor 1/N."""
    return fft.transformed(values, fft.TO_TIME, threads.budget())


@lru_cache(maxsize=4)
def _cached_rule(method: str, size: int, h: float, thread_count: int) -> TrapezoidRule:
    return RULES[method](size, h, thread_count)
