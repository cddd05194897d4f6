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
from hpcnegf.models.impurity.atom import Atom
from hpcnegf.models.impurity.nca import NCA
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.strength import doubt_of_strong_coupling, doubt_of_weak_coupling
from hpcnegf.options import POSITIVE, Number, Numbers, option
from hpcnegf.parallel.blas import serial_libraries
from hpcnegf.schemes.steady.accuracy import Assessment, assess, halvings_to_reach
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.dyson import convolution_density_matrix, dyson
from hpcnegf.schemes.steady.equilibrium import equilibrium
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.model import BATH, GRID, SteadyModel, SteadyState
from hpcnegf.steady.nca.fixed_bath import solve_site

_LEADS = 2.0, "the width Γ that the leads give to the level"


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
        _ = self.atom  # it checks the user's matrices
        self.require_scales({"level": self.level, "leads.cutoff": self.cutoff})

    @serial_libraries()
    def solve(self) -> tuple[SteadyState, Assessment]:
        left, right = self._lead(self.bias / 2), self._lead(-self.bias / 2)
        leads = left + right
        if self.atom:
            return self._solve_in_nca(self.atom, left, right)
        bare, bare_assessment = self._dyson(self.level, leads)
        sigma = self.correlation(bare, f"at bias {self.bias:g}")
        G, assessment = self._dyson(self.level + self.mean_field(bare), leads + sigma)
        current, current_right = _inflow(left, G), -_inflow(right, G)
        state = self.state(G, sigma, bare, current=current, current_right=current_right)
        assessment = assessment.worst(bare_assessment).at_temperature(self.beta, 1.0)
        assessment = replace(assessment, complaints=(*self._unstable(bare), *assessment.complaints))
        return state, self._with_room_for_leads(assessment)

    @cached_property
    def atom(self) -> Atom | None:
        """It holds all orders in U, with or without `hartree`."""
        nca = self.interaction
        return Atom(nca, self.form, np.eye(1)) if isinstance(nca, NCA) else None

    def doubts_of_strength(self, density: float) -> list[str]:
        if self.atom:
            return doubt_of_strong_coupling(self.atom.charge_gap(self.U, {}), *_LEADS)
        carriers = min(density, 2 - density)
        return doubt_of_weak_coupling(self.interaction, self.U, carriers, False, *_LEADS)

    def _solve_in_nca(
        self, atom: Atom, left: SteadyFunction, right: SteadyFunction
    ) -> tuple[SteadyState, Assessment]:
        H, leads = atom.hamiltonian(self.U, np.array([[self.level - self.mu]]), {}), left + right
        delta = leads + self.surroundings.in_time(self.grid, 1)
        site, P = solve_site(atom, H, delta, self.beta)
        G, own = site.green(P), site.observables(P, self.U)
        density, energy = self.form.density(G.density_matrix()), own.pop("interaction_energy")
        numbers = self.mu, float(density), float(energy), _inflow(left, G), -_inflow(right, G)
        state = SteadyState(G, None, None, *numbers, observables=own, hybridisation=leads)
        found = site.judged(assess(G, delta, reach=abs(self.level - self.mu) + abs(self.U) / 2))
        return state, self._with_room_for_leads(found.at_temperature(self.beta, 1.0))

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
