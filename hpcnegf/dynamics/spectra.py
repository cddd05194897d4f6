"""Which time-resolved spectra a run records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hpcnegf.arguments import positive, real, whole
from hpcnegf.errors import InputError

_MOST_FREQUENCIES = 100_000


@dataclass(frozen=True)
class Spectra:
    """Spectra at `every` so many steps, on the frequencies `omega = (min, max, count)`.

    spectral       A(ω, t) = −(1/π) Im ∫ ds e^{iωs} G^R(t, t − s), from s = 0 over the memory
    occupied       N(ω, t) = (1/π) Im of the same integral of G^<
    photoemission  I(k, ω, t) ∝ −i ∫∫ dt₁ dt₂ S(t₁) S(t₂) e^{iω(t₁ − t₂)} G_k^<(t₁, t₂)

    The last needs a `probe_width`, that of the amplitude S(t′) = exp(−(t′ − t)²/(2 width²)).
    A row for the time t is then recorded once the probe has passed.
    """

    every: int
    omega: Sequence[Any]
    probe_width: float | None = None

    def __post_init__(self) -> None:
        # Plain numbers, since a checkpoint holds them as JSON.
        object.__setattr__(self, "every", whole("spectra.every", self.every))
        object.__setattr__(self, "omega", _frequency_range(self.omega))
        if self.probe_width is not None:
            width = positive("spectra.probe_width", self.probe_width)
            object.__setattr__(self, "probe_width", width)


def _frequency_range(omega: Sequence[Any]) -> tuple[float, float, int]:
    try:
        low, high, count = omega
    except (TypeError, ValueError):
        raise InputError(f"spectra.omega = {omega!r} must be (min, max, count).") from None
    low, high = real("spectra.omega's min", low), real("spectra.omega's max", high)
    if low >= high:
        raise InputError(f"spectra.omega = {omega!r} must be (min, max, count), with min < max.")
    if whole("spectra.omega's count", count, at_least=2) > _MOST_FREQUENCIES:
        raise InputError(
            f"spectra.omega asks for {count} frequencies, more than a window resolves. "
            f"Take at most {_MOST_FREQUENCIES}."
        )
    return low, high, int(count)
