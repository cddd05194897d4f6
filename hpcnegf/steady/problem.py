"""The arguments of a steady-state DMFT calculation, checked before any work."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from hpcnegf import arguments
from hpcnegf.errors import InputError
from hpcnegf.models.hubbard import IteratedPerturbation
from hpcnegf.models.lattice import Lattice
from hpcnegf.numerics.mixing import Mixer
from hpcnegf.steady.model import SteadyModel


@dataclass(frozen=True, kw_only=True)
class SteadyProblem(SteadyModel):
    lattice: Lattice
    filling: float | None
    tolerance: float
    limit: int
    mixing: float
    method: str

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.positive("tolerance", self.tolerance)
        arguments.whole("limit", self.limit)
        Mixer(self.method, self.mixing)
        arguments.instance("lattice", self.lattice, Lattice)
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
            "lattice": self.lattice._describe(),
            "self_energy": self.interaction._describe(),
            "bath": self.bath and asdict(self.bath),
            "reservoir": self.reservoir and asdict(self.reservoir),
        }
