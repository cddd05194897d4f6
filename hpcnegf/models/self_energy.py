"""What a self-energy is to a simulation, and what it may know of the simulation."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcnegf.errors import InputError
from hpcnegf.greens.momentum_scheme import MomentumScheme
from hpcnegf.greens.on_lattice import SiteFactor
from hpcnegf.greens.scheme import Scheme
from hpcnegf.greens.slice import Slice
from hpcnegf.greens.time_function import TimeFunction, derived
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.greens.zone import Zone
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.potentials import (
    Potential,
    for_each_class,
    interaction_on,
    potential_on,
    site_values_on,
)
from hpcnegf.numerics.distributions import BOSON, FERMION

SUSCEPTIBILITY = "chi"
"""The name of the window that a run with momenta records."""
_SET_UPS = Counter[int]()


class SelfEnergy:
    """The base of a self-energy that has a time-local part, observables or state of its own.

    Override what you need. `G` is always a slice of the local function, on any branch, and `U`
    the interaction. The methods run on every rank, several times for each step while G
    converges, so they must keep whatever lasts between steps in the state that `setup` declares.
    """

    seed: ArrayLike = 0.0
    """The first guess for the thermal state's time-local part, to break a symmetry."""

    is_conserving: bool = False
    """Whether `total_energy` is conserved in theory, so that a drift is a numerical error."""

    def setup(self, system: System) -> None:
        """Declare state with `system.window` and `system.function`; checkpoints then hold it."""

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        """The slice of Σ(t, t′), without the time-local part."""
        return 0.0 * G

    def time_local(self, G: Slice, U: TimeFunction) -> ArrayLike:
        """A Hermitian matrix that is added to every H_k at this step, as is the Hartree term."""
        return 0.0

    def extra_energy(self, G: Slice, U: TimeFunction) -> float:
        """What `interaction_energy` needs besides Re tr ρ_ΣG and the Hartree term, at this step."""
        return 0.0

    def observables(self, G: Slice, U: TimeFunction) -> Mapping[str, ArrayLike]:
        """Values to record under `observables/` at this step."""
        return {}

    def __repr__(self) -> str:
        return f"<SelfEnergy: {name_of(self)}>"


def set_up(self_energy: SelfEnergy, system: System) -> None:
    """It then serves this system, and no earlier one."""
    _SET_UPS[id(self_energy)] += overrides(self_energy, "setup")
    self_energy.setup(system)


def set_up_count(self_energy: SelfEnergy) -> int:
    """It goes up whenever a self-energy with state turns to another system."""
    return _SET_UPS[id(self_energy)]


def name_of(self_energy: SelfEnergy) -> str:
    return getattr(self_energy, "_name", type(self_energy).__qualname__)


def overrides(self_energy: SelfEnergy, hook: str) -> bool:
    return getattr(getattr(self_energy, hook), "__func__", None) is not getattr(SelfEnergy, hook)


def description_of(self_energy: SelfEnergy) -> str:
    """What a resumed run must have in common with this one."""
    name = name_of(self_energy)
    if not dataclasses.is_dataclass(self_energy):
        return getattr(self_energy, "_description", name)
    fields = {f.name: getattr(self_energy, f.name, None) for f in dataclasses.fields(self_energy)}
    simple = [f"{k}={v!r}" for k, v in fields.items() if isinstance(v, int | float | str)]
    return f"{name}({', '.join(simple)})"


class PlainFunction(SelfEnergy):
    """A function `f(G, U)` that keeps nothing."""

    def __init__(self, function: Callable[[Slice, TimeFunction], Slice]) -> None:
        self._function = function
        self._name = getattr(function, "__qualname__", type(function).__qualname__)

    def __call__(self, G: Slice, U: TimeFunction) -> Slice:
        return self._function(G, U)


class Workspace:
    """The internal side of a System."""

    def __init__(self, scheme: Scheme, V: Potential = 0.0) -> None:
        self.scheme, self.V = scheme, V
        self.state: dict[str, Any] = {}
        """The functions that the self-energy has declared."""
        self.reservoir: TwoTimeFunction | None = None
        """Its self-energy."""
        self.hopping_factor: TimeFunction | None = None

    def declare(self, name: str, state: Any) -> Any:
        if not name.isidentifier() or not name.isascii() or name in self.state:
            raise InputError(f"{name!r} cannot name state: give a new, plain identifier.")
        self.state[name] = state
        return state


def has_momenta(system: System) -> bool:
    return isinstance(system._workspace.scheme, MomentumScheme)  # noqa: SLF001


class System:
    """The simulation as its self-energy sees it. Read these; do not write to them.

    lattice, grid, mu   as given; μ changes while a `filling` is sought
    G, sigma            the windows of the local function and the self-energy, whose newest
                        slices are the present guess
    mean_field          the Hartree term plus the time-local part, up to the present step
    """

    def __init__(self, lattice: Lattice, mu: float, workspace: Workspace) -> None:
        scheme, self._workspace = workspace.scheme, workspace
        self.lattice, self.grid, self.mu = lattice, scheme.grid, mu
        self.G, self.sigma, self.mean_field = scheme.G, scheme.sigma, scheme.mean_field

    def __repr__(self) -> str:
        return f"<System on {self.lattice!r}, mu = {self.mu:g}>"

    def window(
        self, name: str, *, size: int | None = None, statistics: int = FERMION
    ) -> TwoTimeFunction:
        """A two-time function on the simulation's grid and memory, by default of G's size.

        If the self-energy depends on momentum, there is one for each momentum.
        """
        scheme, size = self._workspace.scheme, size or self.lattice.size
        if isinstance(scheme, MomentumScheme):
            is_recorded = name == SUSCEPTIBILITY and statistics == BOSON
            window = scheme.new_momentum_function(size, statistics, is_recorded)
        else:
            window = scheme.new_function(size, statistics)
        return self._workspace.declare(name, window)

    def potential(self, v: Callable[..., ArrayLike] | None = None) -> TimeFunction:
        """The factor v(q_x, q_y, …) for slices with momenta; by default the model's V(q)."""
        zone = self._zone("A potential v(q)")
        if v is None:
            everywhere = interaction_on(self.lattice, zone.shape, self._workspace.V)
            values = for_each_class("V(q)", everywhere, zone.classes)
        else:
            values = potential_on(zone, v)
        return TimeFunction(self.grid, values[zone.mine])

    def site_factor(self, f: Callable[..., ArrayLike]) -> SiteFactor:
        """The factor f(r_x, r_y, …) for slices with momenta, which it multiplies in real space."""
        return SiteFactor(site_values_on(self._zone("A site factor f(r)"), f))

    def _zone(self, subject: str) -> Zone:
        if not isinstance(scheme := self._workspace.scheme, MomentumScheme):
            raise InputError(f"{subject} needs momentum_dependent = true.")
        return scheme.zone

    def function(self, name: str, *, size: int = 1) -> TimeFunction:
        """A function of time, zero until it is assigned, that reaches as far back as a window."""
        return self._workspace.declare(name, self._workspace.scheme.new_time_function(size))

    def hybridisation(self, G: Slice) -> Slice:
        """In closed form: Δ = hopping²·G, plus the reservoir if there is one."""
        if not self.lattice.is_closed_form:
            raise InputError("Only the Bethe lattice in closed form has an explicit hybridisation.")
        traits, reservoir = traits_of(self.lattice), self._workspace.reservoir
        delta = traits.hopping**2 * traits.form.hopped(G)
        if (factor := self._workspace.hopping_factor) is not None:
            delta = (factor * delta * factor).hermitian()
        return delta if reservoir is None else delta + reservoir[G.step]


def on_site_terms(system: System) -> tuple[TimeFunction, Callable[[], float]]:
    """H and μ for a Dyson equation on a site. Holes have the opposite μ, so there H holds it."""
    form = traits_of(system.lattice).form
    if not form.has_holes:
        return system.mean_field, lambda: system.mu
    charge = np.diag(form.charge)
    return derived(lambda field: field - system.mu * charge, system.mean_field), lambda: 0.0
