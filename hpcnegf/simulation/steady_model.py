"""What the two steady-state tasks share: the interaction, the surroundings and the result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcnegf.arguments import positive, real
from hpcnegf.arrays import Array
from hpcnegf.errors import InputError, RunError
from hpcnegf.greens.diagrams import particle_hole, particle_particle
from hpcnegf.greens.steady import SteadyFunction, hermitian, require_steady_grid
from hpcnegf.greens.steady_grid import SteadyGrid
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.models.baths import Bath
from hpcnegf.models.dos import semicircle_resolvent
from hpcnegf.numerics.distributions import FERMION, occupation
from hpcnegf.solvers.steady_dyson import convolution_density_matrix, vie2


def _second_born(G: SteadyFunction, U: float) -> SteadyFunction:
    return -(U**2) * particle_particle(G, particle_hole(G, G))


def _rpa(G: SteadyFunction, U: float) -> SteadyFunction:
    bare = -particle_hole(G, G)
    return U**2 * particle_particle(G, vie2(-U * bare, bare, check=False))


_BUILT_IN = {"second-born": _second_born, "ipt": _second_born, "rpa": _rpa}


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


@dataclass(frozen=True, kw_only=True)
class SteadyModel:
    """A Hubbard site on a grid. To the solvers it is a bath: the sum of `bath` and `reservoir`."""

    grid: SteadyGrid
    U: float
    beta: float
    mu: float
    self_energy: str | Callable[..., Any]
    hartree: bool
    bath: Bath | None
    reservoir: Any

    statistics = FERMION

    def __post_init__(self) -> None:
        require_steady_grid(self.grid)
        real("U", self.U)
        real("mu", self.mu)
        positive("beta", self.beta)
        if not (callable(self.self_energy) or self.self_energy in tuple(_BUILT_IN)):
            raise InputError(
                f"self_energy = {self.self_energy!r} has no steady-state form. Take "
                f"{', '.join(map(repr, _BUILT_IN))} or a plain function f(G, U)."
            )
        if self.bath is not None and getattr(self.bath, "kind", "ohmic") == "ohmic":
            raise InputError(f"bath = {self.bath!r} must be a 'constant' or 'gauss' Bath.")
        if self.reservoir is not None and not hasattr(self.reservoir, "bandwidth"):
            raise InputError(f"reservoir = {self.reservoir!r} must be a Reservoir.")

    @property
    def self_energy_name(self) -> str:
        function = self.self_energy
        if isinstance(function, str):
            return function
        return f"{function.__module__}:{getattr(function, '__name__', type(function).__name__)}"

    @property
    def reservoir_beta(self) -> float:
        return self.reservoir.beta or self.beta

    @property
    def distributions(self) -> set[tuple[float, float]]:
        """The inverse temperature and the Fermi level of whatever is coupled to the site."""
        found = set()
        if self.bath and self.bath.eta:
            found.add((self.bath.beta, self.bath.mu))
        if self.reservoir and self.reservoir.coupling:
            found.add((self.reservoir_beta, 0.0))
        return found

    def correlation(self, G: SteadyFunction, when: str) -> SteadyFunction:
        """The self-energy of G. `when` tells the user where a function of theirs failed."""
        if isinstance(self.self_energy, str):
            return _BUILT_IN[self.self_energy](G, self.U)
        name = f"The self-energy {self.self_energy_name}"
        try:
            sigma = self.self_energy(G, TimeFunction(G.grid, self.U))
            sigma = hermitian("Its result", sigma)
            G._require_like(sigma)
        except Exception as error:
            raise RunError(f"{name} failed {when}: {type(error).__name__}: {error}") from error
        if not np.isfinite(sigma.greater).all():
            raise RunError(f"{name} gave numbers that are not finite {when}.")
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
        more = {"mu": self.mu, **more}
        return SteadyState(
            G, sigma, weiss, density=float(density), interaction_energy=float(energy), **more
        )

    def _self_energy(self, grid: SteadyGrid) -> tuple[Array, Array]:
        omega = grid._window_omega
        total = np.zeros((2, len(omega)), complex)
        if self.bath:
            total += self.bath._self_energy(grid)
        if self.reservoir:
            g = semicircle_resolvent(omega, self.reservoir.bandwidth / 2)
            lesser = -2j * g.imag * occupation(omega, self.reservoir_beta)
            total += self.reservoir.coupling**2 * np.array([g, lesser])
        return total[0], total[1]

    def _weight_change(self, grid: SteadyGrid) -> float:
        return self.bath._weight_change(grid) if self.bath else 0.0


def _excess(G: SteadyFunction) -> Array:
    """n_σ − ½, as half of particles less holes: lost spectral weight then keeps half filling."""
    return (G.lesser[0] + G.greater[0]).diagonal().imag / 2
