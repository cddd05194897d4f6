"""Which time-resolved spectra a run records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hpcnegf.arguments import real, whole
from hpcnegf.errors import InputError
from hpcnegf.models.units import Units
from hpcnegf.models.zone_cuts import Corner, corner, corners
from hpcnegf.options import POSITIVE, Choice, Numbers, Whole, check_options, option

PROBE_REACH = 4.5
"""In widths from its centre. The peak of a sharp line is then too low by a fraction of 1e-5."""
LEAST_REACH = 3.0
"""Where the memory may cut it off. That fraction is then 5e-3."""
KINETIC, CANONICAL = "kinetic", "canonical"

_MOST_FREQUENCIES = 100_000
_GO_WITH: dict[str, dict[str, Any]] = {
    "path": {"path_points": 100},
    "map_energies": {"map_points": 31, "map_center": None, "map_width": None},
}


def _frequency_range(name: str, omega: Any) -> tuple[float, float, int]:
    try:
        low, high, count = omega
    except (TypeError, ValueError):
        raise InputError(f"{name} = {omega!r} must be [min, max, count].") from None
    low, high = real(f"{name}'s min", low), real(f"{name}'s max", high)
    if low >= high:
        raise InputError(f"{name} = {omega!r} must be [min, max, count], with min < max.")
    if whole(f"{name}'s count", count, at_least=2) > _MOST_FREQUENCIES:
        raise InputError(
            f"{name} asks for {count} frequencies, more than a window resolves. "
            f"Take at most {_MOST_FREQUENCIES}."
        )
    return low, high, int(count)


@dataclass(frozen=True)
class Spectra:
    """Spectra at `every` so many steps, on the frequencies `omega = (min, max, count)`.

    spectral       A(ω, t) = −(1/π) Im ∫ ds e^{iωs} G^R(t, t − s), from s = 0 over the memory
    occupied       N(ω, t) = (1/π) Im of the same integral of G^<
    photoemission  I(k, ω, t) ∝ −i ∫∫ dt₁ dt₂ S(t₁) S(t₂) e^{iω(t₁ − t₂)} G_k^<(t₁, t₂)

    The last needs a `probe_width`, that of the amplitude S(t′) = exp(−(t′ − t)²/(2 width²)).
    A row for the time t is then recorded once the probe has passed.

    With a `path` or `map_energies`, the run records I there, by orbital and by band, and no other.
    """

    every: int = option("spectra.every", Whole(), "Steps between two spectra.")
    omega: Sequence[Any] = option(
        "spectra.omega", _frequency_range, "`[min, max, count]` of the frequencies."
    )
    probe_width: float | None = option(
        "spectra.probe_width",
        POSITIVE,
        "Width of the Gaussian probe. Absent: no photoemission.",
        default=None,
    )

    _: KW_ONLY
    path: Sequence[Corner] | None = option(
        "spectra.path",
        corners,
        "The corners of a [line in k](tr-arpes.md): names, or fractions of the reciprocal vectors, "
        'as in `["G", [0.5, 0], ["Y", 0, 0.5]]`. Its G_k follow and do not feed back.',
        default=None,
    )
    path_points: int | None = option(
        "spectra.path_points",
        Whole(at_most=10**5),
        "On the whole line.",
        default=None,
        otherwise="100",
    )
    map_energies: Sequence[float] | None = option(
        "spectra.map_energies",
        lambda name, x: Numbers()(name, list(x) if isinstance(x, tuple | np.ndarray) else x),
        "Energies from μ, at which tr-ARPES is taken on a square in k_x and k_y.",
        default=None,
    )
    map_center: Corner | None = option(
        "spectra.map_center", corner, "The centre of that square.", default=None, otherwise="Γ"
    )
    map_width: float | None = option(
        "spectra.map_width", POSITIVE, "Its side.", default=None, otherwise="the whole zone"
    )
    map_points: int | None = option(
        "spectra.map_points", Whole(at_most=1000), "Along each side.", default=None, otherwise="31"
    )
    momentum: str = option(
        "spectra.momentum",
        Choice(KINETIC, CANONICAL),
        'On the path and the map: k − A, with A averaged over the probe; or the `"canonical"` k.',
        default=KINETIC,
    )

    def __post_init__(self) -> None:
        check_options(self, "spectra.")
        for key, others in _GO_WITH.items():
            for other, usual in others.items():
                if getattr(self, key) is None and getattr(self, other) is not None:
                    raise InputError(f"spectra.{other} has no effect without spectra.{key}.")
                if getattr(self, key) is not None and getattr(self, other) is None:
                    object.__setattr__(self, other, usual)
        if self.map_points == 1:
            raise InputError("spectra.map_points = 1 makes no square. Give 2 or more.")
        if has_cuts(self) and self.probe_width is None:
            raise InputError("spectra.path and spectra.map_energies need a spectra.probe_width.")


def has_cuts(spectra: Spectra | None) -> bool:
    """Whether tr-ARPES is taken along a path or on a map."""
    return spectra is not None and bool(spectra.path or spectra.map_energies)


def highest_frequency(spectra: Spectra) -> float:
    return max(map(abs, [*spectra.omega[:2], *(spectra.map_energies or ())]))


class _Converted(Spectra):
    """Its frequencies are those of the solvers."""


def in_solver_units(spectra: Spectra, units: Units) -> Spectra | None:
    """None if it is in them already."""
    if isinstance(spectra, _Converted) or units.energy == 1:
        return None
    low, high, count = spectra.omega
    changes: dict[str, Any] = {"omega": (low / units.energy, high / units.energy, count)}
    changes["map_energies"] = spectra.map_energies and [
        x / units.energy for x in spectra.map_energies
    ]
    return _Converted(**vars(spectra) | changes)
