"""The common densities of states."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.arguments import positive, real
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.greens.density import DensityOfStates
from hpcnegf.numerics.distributions import occupation

# A tail is dropped where it has fallen to exp(-40) = 4e-18.
_TAIL = 40.0


class Semicircle(DensityOfStates):
    """The Bethe lattice's density of states, of unit weight. `half_width` is twice the hopping."""

    def __init__(self, half_width: float = 2.0, center: float = 0.0) -> None:
        half_width, center = positive("half_width", half_width), real("center", center)
        low, high = center - half_width, center + half_width
        height = 2 / (np.pi * half_width**2)
        super().__init__(lambda w: height * np.sqrt((w - low) * (high - w)), low, high)


def semicircle_resolvent(z: Array, half_width: float) -> Array:
    """∫ A(ω)/(z − ω) dω for the semicircle centred at 0, with z on or above the real axis."""
    z = np.asarray(z, complex)
    return 2 / (z + np.sqrt(z - half_width) * np.sqrt(z + half_width))


class Gaussian(DensityOfStates):
    """A normal distribution with standard deviation `width`."""

    def __init__(self, width: float = 1.0, center: float = 0.0) -> None:
        width, center = positive("width", width), real("center", center)
        height, reach = 1 / (math.sqrt(2 * np.pi) * width), math.sqrt(2 * _TAIL) * width
        super().__init__(
            lambda w: height * np.exp(-(((w - center) / width) ** 2) / 2),
            center - reach,
            center + reach,
        )


class Ohmic(DensityOfStates):
    """ω exp(−|ω|/cutoff)/(2 cutoff²): the odd spectrum of a real bosonic field."""

    def __init__(self, cutoff: float = 1.0) -> None:
        cutoff = positive("cutoff", cutoff)
        super().__init__(
            lambda w: w * np.exp(-np.abs(w) / cutoff) / (2 * cutoff**2),
            -_TAIL * cutoff,
            _TAIL * cutoff,
            singular_at=[0.0],
        )


class Box(DensityOfStates):
    """A flat band, of unit weight unless its `height` is given.

    With a `sharpness` s, each edge is a Fermi function of width 1/s.
    """

    def __init__(
        self,
        half_width: float,
        center: float = 0.0,
        *,
        sharpness: float | None = None,
        height: float | None = None,
    ) -> None:
        half_width, center = positive("half_width", half_width), real("center", center)
        low, high = center - half_width, center + half_width
        height = None if height is None else real("height", height)
        if sharpness is None:
            top = 1 / (high - low) if height is None else height
            super().__init__(lambda w: np.full(w.shape, top), low, high)
            return
        sharpness = positive("sharpness", sharpness)
        top = -math.expm1(-sharpness * (high - low)) / (high - low) if height is None else height
        super().__init__(
            lambda w: top * occupation(w - high, sharpness) * occupation(low - w, sharpness),
            low - _TAIL / sharpness,
            high + _TAIL / sharpness,
            singular_at=[low, high],
        )


class Tabulated(DensityOfStates):
    """Straight lines between the points (energies, values). It is not normalised."""

    def __init__(self, energies: ArrayLike, values: ArrayLike) -> None:
        x, y = np.array(energies, float), np.array(values, float)
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            raise InputError(
                "A tabulated density of states needs two or more energies and as many values, "
                f"not arrays of shapes {x.shape} and {y.shape}."
            )
        if not np.isfinite([x, y]).all():
            raise InputError("A tabulated density of states must hold finite numbers only.")
        order = np.argsort(x)
        x, y = x[order], y[order]
        if (repeated := x[1:][np.diff(x) == 0]).size:
            raise InputError(f"The energy {repeated[0]:g} occurs twice in a density of states.")
        super().__init__(lambda w: np.interp(w, x, y), x[0], x[-1], singular_at=x)
