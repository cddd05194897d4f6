"""The arguments of a steady-state DMFT calculation, checked before any work."""

from dataclasses import KW_ONLY, asdict, dataclass, fields
from typing import Any

from hpcnegf import arguments
from hpcnegf.errors import InputError
from hpcnegf.models import options as shared
from hpcnegf.models.hubbard import IteratedPerturbation, SelfEnergyLike
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.self_energy import description_of
from hpcnegf.numerics.mixing import MIXING_METHODS
from hpcnegf.options import Choice, option
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.model import BATH, GRID, SteadyModel


@dataclass(frozen=True)
class SteadyProblem(SteadyModel):
    """The fields are arguments of `steady.dmft`."""

    lattice: Lattice = shared.LATTICE.field()
    grid: SteadyGrid = GRID.field()
    _: KW_ONLY
    U: float = shared.INTERACTION.field()
    beta: float = shared.BETA.field()
    mu: float = shared.MU.field()
    filling: float | None = shared.FILLING.field()
    self_energy: SelfEnergyLike = shared.SELF_ENERGY.field()
    hartree: bool = shared.HARTREE.field()
    bath: Bath | None = BATH.field()
    reservoir: Reservoir | None = shared.RESERVOIR.field()
    tolerance: float = shared.TOLERANCE.field(default=1e-12)
    limit: int = shared.LIMIT.field()
    mixing: float = shared.MIXING.field(default=0.8)
    method: str = option(
        "iteration.method",
        Choice(*MIXING_METHODS),
        'Anderson acceleration, or `"linear"` mixing.',
        default="anderson",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_scales({"the band's largest |ε|": traits_of(self.lattice).energy_scale})
        if self.lattice.field is not None:
            raise InputError("A steady state takes a lattice without a field. Leave it out.")
        if self.U == 0 and not self.lattice.is_closed_form and not self.surroundings.distributions:
            raise InputError(
                "At U = 0 a k-sum is a set of sharp lines, which no grid resolves. Add a bath or "
                "a reservoir, or take the Bethe lattice in closed form."
            )
        arguments.filling(self.filling, self.mu, self.lattice.size)

    @property
    def equilibrium(self) -> tuple[float, float] | None:
        """β and the Fermi level of the state, unless its baths disagree about them."""
        found = self.surroundings.distributions or {(self.beta, 0.0)}
        return next(iter(found)) if len(found) == 1 else None

    @property
    def is_ipt(self) -> bool:
        return isinstance(self.interaction, IteratedPerturbation)

    def describe(self) -> dict[str, Any]:
        """The problem in types that JSON can hold."""
        return {
            **{field.name: getattr(self, field.name) for field in fields(self)},
            "grid": asdict(self.grid),
            "lattice": traits_of(self.lattice).describe(),
            "self_energy": description_of(self.interaction),
            "bath": self.bath and asdict(self.bath),
            "reservoir": self.reservoir and asdict(self.reservoir),
        }
