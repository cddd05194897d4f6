"""An Anderson impurity between two biased leads, with Σ built once from its U = 0 function."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcnegf.arrays import largest
from hpcnegf.greens.diagrams import particle_hole
from hpcnegf.models import options as shared
from hpcnegf.models.dos import Box
from hpcnegf.models.hubbard import RandomPhase, SelfEnergyLike
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.options import POSITIVE, Number, Numbers, option
from hpcnegf.parallel.blas import serial_libraries
from hpcnegf.schemes.steady.accuracy import Assessment, assess, halvings_to_reach
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.dyson import convolution_density_matrix, dyson
from hpcnegf.schemes.steady.equilibrium import equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.model import BATH, GRID, SteadyModel, SteadyState


@dataclass(frozen=True)
class Impurity(SteadyModel):
    """The fields are the arguments of `steady.anderson`."""

    grid: SteadyGrid = GRID.field()
    _: KW_ONLY
    U: float = shared.INTERACTION.field()
    beta: float = shared.BETA.field()
    bias: float = option(
        "leads.bias",
        Number(),
        "A number or a list. The Fermi levels are ±bias/2.",
        in_file=Numbers(),
    )
    level: float = option("model.level", Number(), "Energy of the impurity.", default=0.0)
    mu: float = shared.MU.field()
    cutoff: float = option("leads.cutoff", POSITIVE, "c", default=10.0)
    sharpness: float = option("leads.sharpness", POSITIVE, "s", default=3.0)
    self_energy: SelfEnergyLike = shared.SELF_ENERGY.field()
    hartree: bool = shared.HARTREE.field(default=False)
    bath: Bath | None = BATH.field()
    reservoir: Reservoir | None = shared.RESERVOIR.field()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_scales({"level": self.level, "leads.cutoff": self.cutoff})

    @serial_libraries()
    def solve(self) -> tuple[SteadyState, Assessment]:
        left, right = self._lead(self.bias / 2), self._lead(-self.bias / 2)
        leads = left + right
        bare, bare_assessment = self._dyson(self.level, leads)
        sigma = self.correlation(bare, f"at bias {self.bias:g}")
        G, assessment = self._dyson(self.level + self.mean_field(bare), leads + sigma)
        current, current_right = _inflow(left, G), -_inflow(right, G)
        state = self.state(G, sigma, bare, current=current, current_right=current_right)
        assessment = assessment.worst(bare_assessment).at_temperature(self.beta, 1.0)
        assessment = replace(assessment, complaints=(*self._unstable(bare), *assessment.complaints))
        return state, self._with_room_for_leads(assessment)

    @cached_property
    def _band(self) -> Box:
        return Box(self.cutoff, sharpness=self.sharpness, height=1 / np.pi)

    def _lead(self, fermi_level: float) -> SteadyFunction:
        return equilibrium(self.grid, self._band, beta=self.beta, mu=fermi_level, check=False)

    def _dyson(self, level: Any, sigma: SteadyFunction) -> tuple[SteadyFunction, Assessment]:
        bath = self.surroundings if self.surroundings.distributions else None
        G = dyson(level, sigma, mu=self.mu, bath=bath, check=False)
        return G, assess(G, sigma, reach=largest(level - self.mu), bath=bath)

    def _unstable(self, bare: SteadyFunction) -> list[str]:
        """Without self-consistency, nothing keeps U·χ₀ below the pole of the RPA."""
        if not isinstance(self.interaction, RandomPhase):
            return []
        chi = -particle_hole(bare, bare).retarded[:, 0, 0].real
        if (stoner := self.U * self.grid.h * (chi.sum() - chi[0] / 2)) < 1:
            return []
        return [
            f"U·χ₀(ω = 0) = {stoner:.3g} is beyond the instability of the RPA, at 1, so the result "
            f"has no meaning. Take |U| below {abs(self.U) / stoner:.2g}, or another self-energy."
        ]

    def _with_room_for_leads(self, assessment: Assessment) -> Assessment:
        """A grid that cuts off the leads cannot tell how wide they are, but we know."""
        if not assessment.halvings:
            return assessment
        edge = self.cutoff + 10 / self.sharpness
        needed = halvings_to_reach(self.grid, 2 * edge if self.U else edge)
        return replace(assessment, halvings=max(assessment.halvings, needed))


def _inflow(lead: SteadyFunction, G: SteadyFunction) -> float:
    """The current from a lead into the impurity, for both spins."""
    return float(4 * convolution_density_matrix(lead, G)[0, 0].imag)
