"""How the accuracy is shared among the sources of error, and how much each has used.

The factors that turn a measure into an error of the occupations come from runs against
converged ones. `docs/method.md` has the reasoning.
"""

import math
from dataclasses import astuple, dataclass

from hpcnegf.greens.archive import Reader, Writer

_SHARES = {"ripple": 0.35, "edges": 0.1, "passes": 0.22, "lasting": 0.22, "fading": 0.11}

_RIPPLE_PER_ROUGHNESS = 1.25
_EDGE_PER_ROUGHNESS = 1e-3
_ROUGHEST = 2e-4
"""Beyond this, the last Legendre coefficients no longer tell the error."""
_INITIAL_STATE = 2e-11


@dataclass
class Errors:
    ripple: float = 0.0
    """Between the edges of the newest panel. It does not add up."""
    edges: float = 0.0
    """What the collocation has carried from panel to panel."""
    passes: float = 0.0
    """From ending the self-consistency."""
    lasting: float = 0.0
    """What the cut-off has done to conserved quantities."""
    fading: float = 0.0
    """What it does to single occupations, which scattering restores."""

    @property
    def of_cutoff(self) -> float:
        return self.lasting + self.fading

    @property
    def total(self) -> float:
        return _INITIAL_STATE + self.ripple + self.edges + self.passes + self.of_cutoff


class Budget:
    def __init__(self, accuracy: float, end: float) -> None:
        self.accuracy, self.end = accuracy, end
        self.used = Errors()

    def share(self, source: str) -> float:
        return _SHARES[source] * self.accuracy

    def rate(self, source: str, time: float) -> float:
        """What a source may add in a unit of time, from now to the end.

        A run that is extended may have nothing left, and then goes on at its usual rate.
        """
        share = self.share(source)
        left = (share - getattr(self.used, source)) / max(self.end - time, 0.1 * self.end)
        return max(left, 0.25 * share / self.end)

    def roughness(self, time: float, length: float) -> float:
        """The most that a panel may have."""
        carried = self.rate("edges", time) * length / _EDGE_PER_ROUGHNESS
        return min(self.share("ripple") / _RIPPLE_PER_ROUGHNESS, carried, _ROUGHEST)

    def residual(self, time: float, length: float) -> float:
        """How far from self-consistent a panel may be left.

        None gets much of the share, since its interaction energy shows the whole lag of Σ behind G.
        """
        return min(self.rate("passes", time) * length, 0.1 * self.share("passes"))

    def book_panel(self, roughness: float, residual: float) -> None:
        self.used.ripple = _RIPPLE_PER_ROUGHNESS * roughness
        self.used.edges += _EDGE_PER_ROUGHNESS * roughness
        self.used.passes += residual

    def book_cutoff(self, lasting: float, fading: float, level: float) -> None:
        """The `fading` error grows until it has reached its `level`."""
        self.used.lasting += lasting
        self.used.fading = max(self.used.fading, min(self.used.fading + fading, level))

    def save(self, writer: Writer) -> None:
        writer.put("panels/errors", astuple(self.used))

    def load(self, reader: Reader) -> None:
        self.used = Errors(*reader.get("panels/errors").tolist())


def rounded_up(error: float) -> float:
    """To one digit, for advice that has to hold."""
    unit = 10.0 ** math.floor(math.log10(error))
    return math.ceil(error / unit) * unit
