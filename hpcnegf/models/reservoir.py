"""A heat bath on each site."""

from dataclasses import dataclass

from hpcnegf import arguments
from hpcnegf.models.dos import Semicircle


@dataclass(frozen=True)
class Reservoir:
    """Σ = coupling²·g, with g the equilibrium function of a semicircle of full width `bandwidth`.

    It is centred on the Fermi level. At the model's temperature, the default, it is part of the
    initial state. At another `beta` there is no common equilibrium, so it is attached at t = 0.
    """

    coupling: float
    bandwidth: float
    beta: float | None = None

    def __post_init__(self) -> None:
        arguments.real("reservoir.coupling", self.coupling)
        arguments.positive("reservoir.bandwidth", self.bandwidth)
        if self.beta is not None:
            arguments.positive("reservoir.beta", self.beta)

    @property
    def _dos(self) -> Semicircle:
        return Semicircle(self.bandwidth / 2)


def band_of(reservoir: Reservoir) -> Semicircle:
    """The reservoir's density of states."""
    return Semicircle(reservoir.bandwidth / 2)
