"""Things that are measured while a propagation runs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from hpcnegf.arrays import Array
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.errors import AccuracyWarning
from hpcnegf.greens.archive import Reader, Writer


@dataclass(frozen=True)
class ByK:
    """A value with one entry for each of this rank's k-points, along the first axis."""

    values: Array


class Probe:
    """All ranks call each method together."""

    warning: type[AccuracyWarning] = AccuracyWarning
    """The kind of its `warnings`."""

    def attach(self, propagator: Propagator) -> None:
        """Called once the propagator has begun or been loaded, before `load` or a sample."""
        self.propagator = propagator

    def follow(self) -> None:
        """Called after every stretch and after `load`, before the samples that are then ready."""

    def sample(self, n: int) -> dict[str, Any]:
        """The next row of each dataset that is due. It is called for every output, in order."""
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
        """Store what the probe carries from one output to the next."""

    def load(self, reader: Reader) -> None:
        """Restore it."""


def doubts_of(probes: Iterable[Probe]) -> list[AccuracyWarning]:
    return [probe.warning(text) for probe in probes for text in probe.warnings()]
