"""What the two steady-state tasks share: the interaction, the surroundings and the result."""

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
    RandomPhase,
    SecondBorn,
    SelfEnergyLike,
    TMatrix,
    second_born,
)
from hpcnegf.models.limits import Scale
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.models.self_energy import SelfEnergy, name_of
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


def _rpa(G: SteadyFunction, U: float) -> SteadyFunction:
    return U**2 * particle_particle(G, screened(-particle_hole(G, G), U))


def _gw(G: SteadyFunction, U: float) -> SteadyFunction:
    return U**2 * particle_particle(G, screened(-2 * particle_hole(G, G), U))


def _t_matrix(G: SteadyFunction, U: float) -> SteadyFunction:
    return -(U**2) * particle_hole(screened(particle_particle(G, G), U), G)


_BUILT_IN: dict[type, Callable[[SteadyFunction, float], SteadyFunction]] = {
    SecondBorn: second_born,
    IteratedPerturbation: second_born,
    RandomPhase: _rpa,
    GW: _gw,
    TMatrix: _t_matrix,
}


@dataclass(frozen=True)
class SteadyState:
    """A solved steady state. Densities and energies are per site, for both spins.

    `sigma` is the interaction's self-energy without the Hartree term. `weiss` is the Weiss field,
    or the impurity's function at U = 0. `current` flows in from the left lead and `current_right`
    out to the right one. `errors` has max |ΔG(t)| for each iteration.
    """

    G: SteadyFunction
    sigma: SteadyFunction
    weiss: SteadyFunction
    mu: float
    density: float
    interaction_energy: float
    current: float | None = None
    current_right: float | None = None
    errors: Array = field(default_factory=lambda: np.zeros(0))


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
        kind = type(self.interaction)
        has_more = (
            kind.setup is not SelfEnergy.setup or kind.time_local is not SelfEnergy.time_local
        )
        if has_more and kind not in _BUILT_IN:
            raise InputError(
                f"The self-energy {name_of(self.interaction)} has state or a time-local part, "
                "which a steady state cannot take. Give a built-in one, or a plain function f(G, "
                "U)."
            )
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

    def correlation(self, G: SteadyFunction, when: str) -> SteadyFunction:
        """The self-energy of G. `when` tells the user where a function of theirs failed."""
        if built_in := _BUILT_IN.get(type(self.interaction)):
            return built_in(G, self.U)
        with self._blaming(when):
            sigma = hermitian("Its result", self.interaction(G, TimeFunction(G.grid, self.U)))
            require_like(G, sigma)
        if not np.isfinite(sigma.greater).all():
            name = name_of(self.interaction)
            raise RunError(f"The self-energy {name} gave numbers that are not finite {when}.")
        return sigma

    def mean_field(self, G: SteadyFunction) -> Array:
        """U(n_σ − ½) for each orbital, as a matrix; zero without `hartree`."""
        return np.diag(self.hartree * self.U * _excess(G))

    def state(
        self, G: SteadyFunction, sigma: SteadyFunction, weiss: SteadyFunction, **more: Any
    ) -> SteadyState:
        density = 2 * np.trace(G.density_matrix()).real
        energy = np.trace(convolution_density_matrix(sigma, G)).real
        energy += self.hartree * self.U * np.sum(_excess(G) ** 2)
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
    """n_σ − ½, as half of particles less holes: lost spectral weight then keeps half filling."""
    return (G.lesser[0] + G.greater[0]).diagonal().imag / 2
