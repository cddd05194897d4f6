"""What the two steady-state tasks share: the interaction, the surroundings and the result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, RunError
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.greens.slice import require_like
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.hubbard import (
    GW,
    IteratedPerturbation,
    MeanField,
    RandomPhase,
    SecondBorn,
    SelfEnergyLike,
    TMatrix,
    hubbard_term,
)
from hpcnegf.models.impurity.nca import NCA, own_terms
from hpcnegf.models.limits import Scale
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.self_energy import SelfEnergy, name_of, overrides
from hpcnegf.models.spin import SpinForm
from hpcnegf.models.sums import terms_of
from hpcnegf.options import Instance, Option, check_options
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.dyson import convolution_density_matrix, vie2
from hpcnegf.schemes.steady.function import SteadyFunction, hermitian, require_steady_grid
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.surroundings import Surroundings

GRID = Option("grid", Instance(SteadyGrid))
BATH = Option("bath", Instance(Bath, "Bath('gauss', eta=0.01, beta=10.0)"), default=None)


def screened(bare: SteadyFunction, U: float) -> SteadyFunction:
    """χ = χ₀ + χ₀∗U∗χ."""
    return vie2(-U * bare, bare, check=False)


def _rpa(form: SpinForm, G: SteadyFunction, U: float) -> SteadyFunction:
    return U**2 * particle_particle(G, screened(RandomPhase.bubble(G), U))


def _gw(form: SpinForm, G: SteadyFunction, U: float) -> SteadyFunction:
    return U**2 * particle_particle(G, screened(GW.bubble(G), U))


def _t_matrix(form: SpinForm, G: SteadyFunction, U: float) -> SteadyFunction:
    return -(U**2) * particle_hole(screened(TMatrix.bubble(G), U), G)


_BUILT_IN: dict[type, Callable[[SpinForm, SteadyFunction, float], SteadyFunction]] = {
    MeanField: lambda form, G, U: 0.0 * G,
    SecondBorn: lambda form, G, U: form.second_born(G, U),
    IteratedPerturbation: lambda form, G, U: form.second_born(G, U),
    RandomPhase: _rpa,
    GW: _gw,
    TMatrix: _t_matrix,
}


@dataclass(frozen=True)
class SteadyState:
    """A solved steady state. Densities and energies are per site, for both spins.

    `sigma` is the interaction's self-energy without the Hartree term. `weiss` is the Weiss field,
    or the impurity's function at U = 0. `current` flows in from the left lead and `current_right`
    out to the right one. `errors` has max |ΔG(t)| for each iteration. `observables` has
    the double occupancy and those of an order and of phonons, under their names in a run.
    The NCA has no `sigma` and no `weiss`, but the `hybridisation` with the lattice or the leads.
    """

    G: SteadyFunction
    sigma: SteadyFunction | None
    weiss: SteadyFunction | None
    mu: float
    density: float
    interaction_energy: float
    current: float | None = None
    current_right: float | None = None
    errors: Array = field(default_factory=lambda: np.zeros(0))
    observables: dict[str, Any] = field(default_factory=dict)
    hybridisation: SteadyFunction | None = None

    def __repr__(self) -> str:
        names = "mu", "density", "interaction_energy", "current"
        known = {name.replace("_", " "): getattr(self, name) for name in names}
        shown = [f"{name} {round(x, 12) + 0:.6g}" for name, x in known.items() if x is not None]
        return f"<SteadyState: {', '.join(shown)}>"


class SteadyModel:
    """A Hubbard site on a grid. Each subclass is a dataclass with these among its options."""

    grid: SteadyGrid
    U: float
    beta: float
    mu: float
    self_energy: SelfEnergyLike
    hartree: bool
    bath: Bath | None
    reservoir: Reservoir | None

    def __post_init__(self) -> None:
        require_steady_grid(self.grid)
        check_options(self)
        for term in terms_of(self.interaction):
            has_more = overrides(term, "setup") or overrides(term, "time_local")
            if has_more and type(term) not in _BUILT_IN:
                raise InputError(
                    f"The self-energy {name_of(term)} has state or a time-local part, which a "
                    "steady state cannot take. Give a built-in one, or a plain function f(G, U)."
                )
        if isinstance(self.interaction, NCA) and own_terms(self.interaction).drives:
            raise InputError("A steady state has a constant Hamiltonian. Leave out `drives`.")
        if self.bath is not None and self.bath.kind == "ohmic":
            raise InputError(f"bath = {self.bath!r} must be a 'constant' or 'gauss' Bath.")

    def require_scales(self, energies: dict[str, float]) -> None:
        """With these energies besides those that all models have."""
        scale = Scale(energies | {"mu": self.mu, "U": self.U}, self.reservoir)
        scale.require_warm_enough(self.beta)
        scale.require_step("grid.h", self.grid.h)

    @property
    def interaction(self) -> SelfEnergy:
        assert isinstance(self.self_energy, SelfEnergy)
        return self.self_energy

    @property
    def surroundings(self) -> Surroundings:
        return Surroundings(self.bath, self.reservoir, self.beta)

    @property
    def form(self) -> SpinForm:
        return SpinForm(1)

    def correlation(
        self, G: SteadyFunction, when: str, weiss: SteadyFunction | None = None
    ) -> SteadyFunction:
        """The self-energy of G, or for IPT of `weiss`. `when` tells where a user's one failed."""
        first, *others = (
            self._of_term(term, weiss or G if isinstance(term, IteratedPerturbation) else G, when)
            for term in terms_of(self.interaction)
        )
        return sum(others, first)

    def _of_term(self, term: SelfEnergy, G: SteadyFunction, when: str) -> SteadyFunction:
        if built_in := _BUILT_IN.get(type(term)):
            return built_in(self.form, G, self.U)
        with self._blaming(when):
            sigma = hermitian("Its result", term(G, TimeFunction(G.grid, self.U)))
            require_like(G, sigma)
        if not np.isfinite(sigma.greater).all():
            name = name_of(term)
            raise RunError(f"The self-energy {name} gave numbers that are not finite {when}.")
        return sigma

    def mean_field(self, G: SteadyFunction) -> Array:
        """The first order in U, as a matrix; zero without `hartree`."""
        return self.hartree * self.U * self.form.mean_field(_excess(G))

    def double_occupancy(self, G: SteadyFunction, weiss: SteadyFunction) -> float:
        """From the share of the built-in self-energy, as a mean over the orbitals."""
        term, form = hubbard_term(self.interaction), self.form
        sigma = _BUILT_IN[type(term)](
            form, weiss if type(term) is IteratedPerturbation else G, self.U
        )
        correlation = form.copies / 2 * np.trace(convolution_density_matrix(sigma, G)).real
        return float(form.mean_pairs(G.density_matrix()) + correlation / self.U) / form.orbitals

    def state(
        self, G: SteadyFunction, sigma: SteadyFunction, weiss: SteadyFunction, **more: Any
    ) -> SteadyState:
        form, own = self.form, more.get("observables", {})
        density = form.density(G.density_matrix())
        energy = form.copies / 2 * np.trace(convolution_density_matrix(sigma, G)).real
        # That has counted half of the energy of each coupling to bosons.
        energy += (own.get("phonon_coupling_energy", 0) - own.get("phonon_bath_energy", 0)) / 2
        energy += self.hartree * self.U * form.mean_energy(_excess(G))
        with self._blaming("in extra_energy"):
            energy += float(self.interaction.extra_energy(G, TimeFunction(G.grid, self.U)))
        more = {"mu": self.mu, **more}
        return SteadyState(
            G, sigma, weiss, density=float(density), interaction_energy=float(energy), **more
        )

    @contextmanager
    def _blaming(self, when: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise RunError(
                f"The self-energy {name_of(self.interaction)} failed {when}: "
                f"{type(error).__name__}: {error}"
            ) from error


def _excess(G: SteadyFunction) -> Array:
    """ρ − ½, as half of particles less holes: lost spectral weight then keeps half filling."""
    return -0.5j * (G.lesser[0] + G.greater[0])
