"""A heat bath on each site."""

from dataclasses import dataclass

from hpcnegf.models.dos import Semicircle
from hpcnegf.options import POSITIVE, Number, check_options, option


@dataclass(frozen=True)
class Reservoir:
    """Σ = coupling²·g, with g the equilibrium function of a semicircle of full width `bandwidth`.

    It is centred on the Fermi level. At the model's temperature, the default, it is part of the
    initial state. At another `beta` there is no common equilibrium, so it is attached at t = 0.
    """

    coupling: float = option("reservoir.coupling", Number(), "Hopping between a site and its bath.")
    bandwidth: float = option("reservoir.bandwidth", POSITIVE, "Full width of the semicircle.")
    beta: float | None = option(
        "reservoir.beta",
        POSITIVE,
        "Inverse temperature of the bath.",
        default=None,
        like="model.beta",
    )

    def __post_init__(self) -> None:
        check_options(self, "reservoir.")

    @property
    def _dos(self) -> Semicircle:
        return Semicircle(self.bandwidth / 2)


def band_of(reservoir: Reservoir) -> Semicircle:
    """The reservoir's density of states."""
    return Semicircle(reservoir.bandwidth / 2)
