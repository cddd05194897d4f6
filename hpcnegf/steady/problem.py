"""The arguments of a steady-state DMFT calculation, checked before any work."""

from dataclasses import KW_ONLY, asdict, dataclass, fields
from functools import cached_property
from typing import Any

from hpcnegf import arguments
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError
from hpcnegf.models import combinations
from hpcnegf.models import options as shared
from hpcnegf.models.hubbard import IteratedPerturbation, MeanField, SelfEnergyLike, hubbard_term
from hpcnegf.models.impurity.atom import Atom
from hpcnegf.models.impurity.fit import atom_on
from hpcnegf.models.impurity.nca import NCA
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.orders import SUPERCONDUCTOR, in_form, is_bipartite
from hpcnegf.models.phonons import Phonon, PhononBath, description_of_phonon, initial_coupling
from hpcnegf.models.reservoir import Reservoir, description_of_reservoir, is_symmetric
from hpcnegf.models.self_energy import description_of
from hpcnegf.models.spin import SpinForm
from hpcnegf.models.strength import band_width, doubt_of_strong_coupling, doubt_of_weak_coupling
from hpcnegf.models.twins import without_twins
from hpcnegf.numerics.mixing import MIXING_METHODS
from hpcnegf.options import Choice, Number, option
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.function import SteadyFunction
from hpcnegf.schemes.steady.grid import SteadyGrid, fourier_of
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
    order: str | None = shared.ORDER.field()
    spin: str = shared.SPIN.field()
    order_field: float = option("model.order_field", Number(), default=0.0)
    bath: Bath | None = BATH.field()
    reservoir: Reservoir | None = shared.RESERVOIR.field()
    phonon: Phonon | None = shared.PHONON.field()
    phonon_bath: PhononBath | None = shared.PHONON_BATH.field()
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
        object.__setattr__(self, "lattice", in_form(self.lattice, self.order, self.spin))
        self._check_model()
        if not self.form.has_holes:  # without a field, a superconductor has no twins to spare
            object.__setattr__(self, "lattice", without_twins(self.lattice, self.interaction))
        self.require_scales({"the band's largest |ε|": traits_of(self.lattice).energy_scale})
        if self.lattice.field is not None:
            raise InputError("A steady state takes a lattice without a field. Leave it out.")
        if traits_of(self.lattice).model and traits_of(self.lattice).as_given.size > 1:
            raise InputError(
                "A steady state has no interaction for the shells of a cell with several "
                'orbitals. Take a single band, or task = "propagate".'
            )
        is_damped = self.surroundings.distributions or self.phonon or self.phonon_bath
        is_free = not self.atom and (self.U == 0 or isinstance(self.interaction, MeanField))
        if is_free and not self.lattice.is_closed_form and not (is_damped or self.may_be_smoothed):
            raise InputError(
                f"{'In mean field' if self.U else 'At U = 0'} a k-sum is a set of sharp lines, "
                "which no grid resolves. Add a bath or a reservoir, or take the Bethe lattice in "
                "closed form."
            )
        arguments.filling(self.filling, self.mu, self.form.orbitals)

    @property
    def form(self) -> SpinForm:
        return traits_of(self.lattice).form

    @cached_property
    def atom(self) -> Atom | None:
        """The site with all of its states, if the expansion is in the hopping."""
        if not isinstance(self.interaction, NCA):
            return None
        is_centred = self.mu == 0 and self.filling in (None, 1) and is_symmetric(self.reservoir)
        is_centred = is_centred and not (self.bath and self.bath.mu)
        return atom_on(self.lattice, self.interaction, self.hartree, self.phonon, 1.0, is_centred)

    def doubts_of_strength(self, density: float) -> list[str]:
        width = band_width(self.lattice, self.reservoir)
        if self.atom:
            return doubt_of_strong_coupling(self.atom.charge_gap(self.U, {}), width)
        carriers = min(density, 2 * self.form.orbitals - density)
        return doubt_of_weak_coupling(self.interaction, self.U, carriers, bool(self.order), width)

    def mean_field(self, G: SteadyFunction) -> Array:
        """With the field on the order."""
        field, operator = super().mean_field(G), self.form.order_operator
        return field if operator is None else field - self.order_field * operator

    @property
    def equilibrium(self) -> tuple[float, float] | None:
        """β and the Fermi level of the state, unless its baths disagree about them."""
        of_bosons = self._temperatures_of_bosons()
        found = self.surroundings.distributions or {(min(of_bosons, default=self.beta), 0.0)}
        (beta, edge), *others = found
        return None if others or of_bosons - {beta} else (beta, edge)

    @property
    def may_be_smoothed(self) -> bool:
        """Whether it may have the edges of a gap, in a state for which `smoothing` is defined."""
        return bool(self.order and self.equilibrium and fourier_of(self.grid).is_spectral)

    @property
    def is_ipt(self) -> bool:
        return isinstance(hubbard_term(self.interaction), IteratedPerturbation)

    def describe(self) -> dict[str, Any]:
        """The problem in types that JSON can hold."""
        return {
            **{field.name: getattr(self, field.name) for field in fields(self)},
            "grid": asdict(self.grid),
            "lattice": traits_of(self.lattice).describe(),
            "self_energy": description_of(self.interaction),
            "bath": self.bath and asdict(self.bath),
            "reservoir": self.reservoir and description_of_reservoir(self.reservoir),
            "phonon": self.phonon and description_of_phonon(self.phonon),
            "phonon_bath": self.phonon_bath and asdict(self.phonon_bath),
        }

    def _temperatures_of_bosons(self) -> set[float]:
        """The β of those that act as heat baths."""
        found = set()
        if self.phonon and self.phonon.coupling and not self.phonon.dressed:
            found.add(self.beta)
        if self.phonon_bath and self.phonon_bath.coupling:
            found.add(self.phonon_bath.beta or self.beta)
        return found

    def _check_model(self) -> None:
        combinations.require_diagrams_fit(self.lattice, self.interaction)
        combinations.require_mean_field(self.order, self.interaction, self.hartree, self.U)
        combinations.require_order(self.lattice, has_field=bool(self.order_field))
        combinations.require_reservoir_fit(self.lattice, self.reservoir)
        if self.phonon and self.phonon.coupling != initial_coupling(self.phonon):
            raise InputError(
                "A steady state has a constant g. Give phonon.coupling as a number, and leave out "
                "phonon.coupling_initial."
            )
        if self.form.has_holes and self.bath and self.bath.mu:
            raise InputError(
                f"A bath at mu = {self.bath.mu:g} would turn the phase of the pairs, so no state "
                "is steady. Leave out its mu; that of the model dopes the lattice."
            )
        is_half_filled = self.mu == 0 and self.filling in (None, self.form.orbitals)
        is_pinned = self.order_field or (is_half_filled and is_bipartite(self.lattice))
        if self.order == SUPERCONDUCTOR and not self.equilibrium and not is_pinned:
            raise InputError(
                "Between baths at two temperatures the pairs have a chemical potential of their "
                "own, so their phase turns and no state is steady. Take a bipartite lattice at "
                "half filling, pin the phase with an order_field, or propagate."
            )
        if len(self._temperatures_of_bosons()) > 1 and not self.surroundings.distributions:
            raise InputError(
                "A thermal phonon and a phonon bath at another beta fix no Fermi level. Add a "
                "reservoir, or give both the same beta."
            )
