"""Which time-resolved spectra a run records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hpcnegf.arguments import real, whole
from hpcnegf.errors import InputError
from hpcnegf.models.units import Units
from hpcnegf.options import POSITIVE, Whole, check_options, option

PROBE_REACH = 4.5
"""In widths from its centre. The peak of a sharp line is then too low by a fraction of 1e-5."""

_MOST_FREQUENCIES = 100_000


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

    def __post_init__(self) -> None:
        check_options(self, "spectra.")


class _Converted(Spectra):
    """Its frequencies are those of the solvers."""


def in_solver_units(spectra: Spectra, units: Units) -> Spectra | None:
    """None if it is in them already."""
    if isinstance(spectra, _Converted) or units.energy == 1:
        return None
    low, high, count = spectra.omega
    changes: dict[str, Any] = {"omega": (low / units.energy, high / units.energy, count)}
    return _Converted(**vars(spectra) | changes)
