"""Steady-state functions, which depend on t − t′ alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import whole
from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.errors import InputError
from hpcnegf.greens.grid import MATSUBARA
from hpcnegf.greens.slice import (
    Parts,
    Slice,
    as_part,
    asymmetry,
    partner_of,
    parts_of,
    require_statistics,
    wrap,
)
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.numerics.interpolation import SINC_REACH, band_limited
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of

_COMPONENTS = ("retarded", "lesser")
# Below this share of its peak, a spectrum is too close to rounding noise to divide by.
_RESOLVED = 1e-9


class SteadyFunction(Slice):
    """A slice that is the same at all times, so that diagrams and arithmetic apply to it.

    `retarded` and `lesser` are its values at `grid.times`, with shape (size/2, d, d); at t = 0,
    `retarded` is the limit from above. They never change. The values at `grid.omega` are
    computed from them when first asked for, so the two cannot disagree.
    """

    grid: Any  # a SteadyGrid, where other slices have a Grid

    def __init__(
        self, grid: SteadyGrid, retarded: ArrayLike, lesser: ArrayLike, *, statistics: int = FERMION
    ) -> None:
        require_steady_grid(grid)
        super().__init__(grid, 0, statistics=statistics, retarded=retarded, lesser=lesser)  # type: ignore[arg-type]
        _require_fit(self._parts, len(grid.times), "times")

    @classmethod
    def zeros(cls, grid: SteadyGrid, size: int = 1, *, statistics: int = FERMION) -> Self:
        """A function of size×size matrices that vanishes."""
        require_steady_grid(grid)
        nothing = np.zeros((grid.size // 2, whole("size", size), size))
        return cls(grid, nothing, nothing, statistics=statistics)

    @classmethod
    def from_frequency(
        cls, grid: SteadyGrid, retarded: ArrayLike, lesser: ArrayLike, *, statistics: int = FERMION
    ) -> Self:
        """From G^R and G^< at `grid.omega`. Of G^R, only the spectral part G^R − G^R† counts."""
        require_steady_grid(grid)
        require_statistics(statistics)
        parts = {"retarded": as_part("retarded", retarded), "lesser": as_part("lesser", lesser)}
        _require_fit(parts, len(grid.omega), "omega")
        difference = parts["retarded"] - dagger(parts["retarded"])
        in_time = parts_in_time(grid, difference, parts["lesser"], fourier_of(grid).shown)
        return wrap(grid, 0, statistics, in_time, kind=cls)

    @classmethod
    def from_slice(cls, grid: SteadyGrid, source: Slice) -> Self:
        """From G(t, t − j·h) at one step, such as `G[n]`; zero beyond the slice's last lag."""
        require_steady_grid(grid)
        if not isinstance(source, Slice) or source.retarded.ndim != 3:
            raise InputError(f"{source!r} is not the slice of one function. Take G[step].")
        if _whole_ratio(grid.h, source.grid.h) != 1:
            raise InputError(
                f"The slice has h = {source.grid.h} and the steady grid h = {grid.h}. Convert it "
                "with its own h, and then `resample`."
            )

        def converted(one: Slice, partner: Any = None) -> Any:
            parts = {name: _resized(parts_of(one)[name], grid.size // 2) for name in _COMPONENTS}
            return wrap(grid, 0, source.statistics, parts, partner, kind=cls)

        return converted(source, partner_of(source) and (lambda: converted(source.conjugate)))

    @property
    def retarded_omega(self) -> Array:
        """G^R(ω) at `grid.omega`."""
        return spectra_of(self).retarded[fourier_of(self.grid).shown]

    @property
    def lesser_omega(self) -> Array:
        """G^<(ω) at `grid.omega`."""
        return spectra_of(self).lesser[fourier_of(self.grid).shown]

    @property
    def spectral(self) -> Array:
        """A(ω) = i(G^R − G^A)/2π at `grid.omega`."""
        return 0.5j / np.pi * spectra_of(self).difference[fourier_of(self.grid).shown]

    @property
    def occupied(self) -> Array:
        """iξ G^<(ω)/2π at `grid.omega`, which is F(ω)·A(ω) in equilibrium."""
        return 0.5j * self.statistics / np.pi * self.lesser_omega

    @property
    def distribution(self) -> Array:
        """F(ω) = tr `occupied` / tr `spectral`, interpolated where there are no states."""
        states, occupied = (np.einsum("wii->w", x).real for x in (self.spectral, self.occupied))
        known = np.abs(states) > _RESOLVED * largest(states)
        if not known.any():
            return np.zeros_like(states)
        return np.interp(self.grid.omega, self.grid.omega[known], occupied[known] / states[known])

    def at(self, step: int) -> Self:
        """The function itself, which is the same at every step."""
        return self

    def downsample(self, factor: int) -> Self:
        """Every `factor`-th time, on a grid of the same length."""
        if self.grid.size % (2 * whole("factor", factor)):
            raise InputError(f"Twice the factor {factor} must divide the size {self.grid.size}.")
        return self.resample(
            replace(self.grid, size=self.grid.size // factor, h=self.grid.h * factor)
        )

    def upsample(self, factor: int) -> Self:
        """`factor` times as many times, on a grid of the same length."""
        size = self.grid.size * whole("factor", factor)
        finer = replace(self.grid, size=size, h=self.grid.h / factor)
        where = slice((size - self.grid.size) // 2, (size + self.grid.size) // 2)

        def padded(one: Self, partner: Any = None) -> Self:
            spectra = spectra_of(one)
            parts = parts_in_time(finer, spectra.difference, spectra.lesser, where)
            return wrap(finer, 0, self.statistics, parts, partner, type(self))

        return padded(self, partner_of(self) and (lambda: padded(self.conjugate)))

    def resample(self, grid: SteadyGrid) -> Self:
        """The same function on any other grid, by sinc interpolation; zero beyond its own."""
        require_steady_grid(grid)

        def moved(function: Self, partner: Any = None) -> Self:
            parts = _sampled(function, grid.h, grid.size // 2)
            return wrap(grid, 0, self.statistics, parts, partner, type(self))

        return moved(self, partner_of(self) and (lambda: moved(self.conjugate)))

    def to_slice(self, grid: Any, step: int, lags: int) -> Slice:
        """The slice at any `step` of a two-time grid, with `lags` lags from 0. Its h may differ."""

        def converted(function: Self, partner: Any = None) -> Slice:
            parts = _sampled(function, grid.h, whole("lags", lags))
            return wrap(grid, step, self.statistics, parts, partner)

        return converted(self, partner_of(self) and (lambda: converted(self.conjugate)))

    def write_to(self, target: TwoTimeFunction) -> None:
        """Fill every step of a Window or a ContourFunction, whose h may differ.

        A mixed component becomes zero, and a Matsubara component is left as it is.
        """
        lags = round(store_of(target).longest_lag / target.grid.h) + 1
        write_at_all_steps(self.to_slice(target.grid, 0, lags), target)

    def __repr__(self) -> str:
        kind = "fermionic" if self.statistics == FERMION else "bosonic"
        return f"<{kind} {self.size}×{self.size} SteadyFunction on {self.grid}>"

    @cached_property
    def _transforms(self) -> dict[str, Array]:
        return {}


class Spectra:
    """The components of a steady function at all frequencies, each transformed only once."""

    def __init__(self, G: SteadyFunction, known: dict[str, Array]) -> None:
        self._G, self._known, self._fourier = G, known, fourier_of(G.grid)

    @property
    def retarded(self) -> Array:
        return self._transformed("retarded", self._fourier.rule.half_axis)

    @property
    def lesser(self) -> Array:
        return self._transformed("lesser", self._fourier.rule.whole_axis)

    @property
    def advanced(self) -> Array:
        return dagger(spectra_of(self._G.conjugate).retarded)

    @property
    def difference(self) -> Array:
        """X^> − X^<, which is X^R − X^A."""
        return self.retarded - self.advanced

    def retarded_and_lesser(self) -> list[Array]:
        """Both at once, which is faster on two threads."""
        return self._fourier.side_by_side(lambda: self.retarded, lambda: self.lesser)

    def _transformed(self, name: str, transform: Callable[[Array, Array], Array]) -> Array:
        if name not in self._known:
            spectrum = transform(getattr(self._G, name), getattr(self._G.conjugate, name))
            spectrum.flags.writeable = False
            self._known[name] = spectrum
        return self._known[name]


def spectra_of(G: SteadyFunction) -> Spectra:
    return Spectra(G, G._transforms)  # noqa: SLF001


def parts_in_time(grid: SteadyGrid, difference: Array, lesser: Array, where: slice) -> Parts:
    """The components at `grid.times`, from X^> − X^< and X^< on a part of all frequencies."""
    fourier = fourier_of(grid)
    to_time = fourier.rule.to_time
    parts = fourier.side_by_side(lambda: to_time(difference, where), lambda: to_time(lesser, where))
    return dict(zip(_COMPONENTS, parts, strict=True))


def distance_norm2(A: SteadyFunction, B: SteadyFunction, domain: str = "time") -> float:
    """The root of the summed squares of A − B, over both components, with no factor h.

    The `domain` is "time", negative times included, or "frequency".
    """
    gap = A - B
    if domain not in ("time", "frequency"):
        raise InputError(f"domain = {domain!r} is neither 'time' nor 'frequency'.")
    if domain == "time":
        arrays = [gap.retarded, gap.lesser, gap.conjugate.lesser[1:]]
    else:
        arrays = [gap.retarded_omega, gap.lesser_omega]
    return float(np.sqrt(sum(np.vdot(array, array).real for array in arrays)))


def write_at_all_steps(values: Slice, target: TwoTimeFunction) -> None:
    """Repeat a slice, or a batch of them, at each step that `target` holds."""

    def moved(source: Slice, step: int, partner: Slice | None = None) -> Slice:
        parts = dict(parts_of(source))
        if store_of(target).has_mixed(step):
            parts["mixed"] = np.zeros((len(target.grid.tau), source.size, source.size))
        return wrap(source.grid, step, source.statistics, parts, partner)

    for step in store_of(target).branches():
        if step is not MATSUBARA:
            target[step] = moved(values, step, partner_of(values) and moved(values.conjugate, step))


def require_steady_grid(grid: object) -> None:
    if not isinstance(grid, SteadyGrid):
        raise InputError(f"A steady function needs a SteadyGrid(size, h), not {grid!r}.")


def require_steady(name: str, function: object) -> None:
    if not isinstance(function, SteadyFunction):
        raise InputError(f"{name} must be a SteadyFunction, not {function!r}.")


def hermitian(name: str, function: Any) -> SteadyFunction:
    """The function without its conjugate, which must equal it."""
    require_steady(name, function)
    if (mismatch := asymmetry(function)) > 1e-10:
        raise InputError(
            f"{name} lacks Hermitian symmetry: it differs from its conjugate by {mismatch:.2g} "
            "of its size. Multiply by M on one side and by M† on the other."
        )
    return function.hermitian()


def _require_fit(parts: dict[str, Array], count: int, axis: str) -> None:
    expected = (count, *[parts["retarded"].shape[-1]] * 2)
    for name, part in parts.items():
        if part.shape != expected:
            raise InputError(
                f"The {name} component has shape {part.shape}, not {expected}. Give one value "
                f"for each of grid.{axis}."
            )
        if not np.isfinite(part).all():
            raise InputError(f"The {name} component holds numbers that are not finite.")


def _sampled(G: SteadyFunction, h: float, count: int) -> Parts:
    """Both components at the times 0, h, …, (count − 1)·h."""
    reached = min(count, int(G.grid.times[-1] / h + 1e-9) + 1)
    return {name: _resized(_interpolated(G, name, h, reached), count) for name in _COMPONENTS}


def _interpolated(G: SteadyFunction, name: str, h: float, count: int) -> Array:
    values = parts_of(G)[name]
    if stride := _whole_ratio(h, G.grid.h):
        return values[::stride][:count]
    past = -dagger(_resized(parts_of(G.conjugate)[name][1:], SINC_REACH)[::-1])
    positions = h / G.grid.h * np.arange(count)
    future = _resized(values, int(positions[-1]) + SINC_REACH + 2)
    return band_limited(np.concatenate([past, future]), SINC_REACH + positions)


def _resized(values: Array, count: int) -> Array:
    """A copy that is cut off, or padded with zeros."""
    resized = np.zeros((count, *values.shape[1:]), complex)
    resized[: len(values)] = values[:count]
    return resized


def _whole_ratio(large: float, small: float) -> int:
    """large/small if that is a whole number, and otherwise 0."""
    ratio = round(large / small)
    return ratio if abs(large / small - ratio) < 1e-14 * ratio else 0
