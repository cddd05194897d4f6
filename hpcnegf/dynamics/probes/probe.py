"""Things that are measured while a propagation runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from hpcnegf.arrays import Array

if TYPE_CHECKING:
    from hpcnegf.dynamics.propagator import Propagator
    from hpcnegf.greens.archive import Reader, Writer


@dataclass(frozen=True)
class ByK:
    """A value with one entry for each of this rank's k-points, along the first axis."""

    values: Array


class Probe:
    """All ranks call each method together."""

    def attach(self, propagator: Propagator) -> None:
        """Called once the propagator has begun or been loaded, before any sample."""

    def sample(self, propagator: Propagator, step: int) -> dict[str, ArrayLike | ByK]:
        """The next row of each dataset that is due. It is called for every step, in order."""
        return {}

    def constants(self) -> dict[str, ArrayLike]:
        """Datasets that are written once."""
        return {}

    def warnings(self) -> list[str]:
        return []

    def summary(self) -> list[str]:
        """Lines for the end of the run."""
        return []

    def save(self, writer: Writer) -> None:
        """Store what the probe carries from step to step."""

    def load(self, reader: Reader) -> None:
        """Restore it."""
