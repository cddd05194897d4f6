"""The self-consistency of dynamical mean-field theory in a steady state."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from hpcnegf.arguments import positive, real, whole
from hpcnegf.arrays import Array, dagger
from hpcnegf.errors import ConvergenceError, InputError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.slice import distance
from hpcnegf.greens.steady import SteadyFunction
from hpcnegf.greens.steady_grid import SteadyGrid
from hpcnegf.models.dos import Semicircle
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.self_energy_hubbard import IteratedPerturbation
from hpcnegf.numerics.distributions import FERMION, occupation
from hpcnegf.numerics.mixing import Mixer
from hpcnegf.parallel import world
from hpcnegf.simulation.steady_dmft_closures import Medium, causal, local_green, weiss_field
from hpcnegf.simulation.steady_model import SteadyModel, SteadyState
from hpcnegf.solvers.steady_accuracy import Assessment, assess, assess_decay
from hpcnegf.solvers.steady_dyson import from_window, in_window
from hpcnegf.solvers.steady_equilibrium import equilibrium

_STORED = ("G", "sigma", "weiss")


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
        positive("tolerance", self.tolerance)
        whole("limit", self.limit)
        Mixer(self.method, self.mixing)
        if not isinstance(self.lattice, Lattice):
            raise InputError(f"lattice = {self.lattice!r} is not a Lattice.")
        if self.lattice.field is not None:
            raise InputError("A steady state takes a lattice without a field. Leave it out.")
        if self.U == 0 and not self.lattice.is_closed_form and not self.surroundings.distributions:
            raise InputError(
                "At U = 0 a k-sum is a set of sharp lines, which no grid resolves. Add a bath or "
                "a reservoir, or take the Bethe lattice in closed form."
            )
        if self.filling is not None:
            if self.mu != 0:
                raise InputError(f"mu = {self.mu} and filling = {self.filling}: give only one.")
            if not 0 < real("filling", self.filling) < (full := 2 * self.lattice.size):
                raise InputError(f"filling = {self.filling} must lie between 0 and {full}.")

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
            "lattice": self.lattice.describe(),
            "self_energy": self.interaction._describe(),
            "bath": self.bath and asdict(self.bath),
            "reservoir": self.reservoir and asdict(self.reservoir),
        }


class Loop:
    """The iteration G → Σ → G, with the Weiss field beside G for IPT. Collective.

    `G`, `sigma` and `weiss` are the result of the last iteration, before mixing.
    """

    def __init__(self, problem: SteadyProblem) -> None:
        self.problem = problem
        self.errors: list[float] = []
        self.mu = problem.mu
        self.G = self.weiss = self._guess()
        self.sigma = 0 * self.G
        self.mean_field = problem.mean_field(self.G)
        self._outside = in_window(self.sigma, problem.surroundings)
        self._mixer = Mixer(problem.method, problem.mixing)
        self._iterate = self._packed()

    @property
    def is_converged(self) -> bool:
        return bool(self.errors) and self.errors[-1] <= self.problem.tolerance

    def advance(self) -> None:
        """One iteration. After an error, the one before is still in place."""
        problem, when = self.problem, f"in iteration {len(self.errors) + 1}"
        inputs = [_unpacked(problem.grid, parts) for parts in self._iterate]
        with world().together():
            sigma = problem.correlation(inputs[-1], when)
        mean_field = problem.mean_field(inputs[0])
        mu, G, weiss = self._close(sigma, mean_field, inputs[0])
        change = distance(G, inputs[0]) if np.isfinite(weiss.greater).all() else np.inf
        error = float(world().max(np.nan_to_num(change, nan=np.inf, posinf=np.inf)))
        if error == np.inf:
            raise ConvergenceError(f"The steady state diverged {when}. Take a smaller `mixing`.")
        self.G, self.sigma, self.weiss, self.mu, self.mean_field = G, sigma, weiss, mu, mean_field
        self.errors.append(error)
        self._iterate = self._mixer.next(self._iterate, self._packed())

    def state(self) -> SteadyState:
        errors = np.array(self.errors)
        return self.problem.state(self.G, self.sigma, self.weiss, mu=self.mu, errors=errors)

    def assessment(self) -> Assessment:
        problem = self.problem
        reach = problem.lattice.energy_scale + abs(self.mu) + abs(problem.U) / 2
        found = assess(self.G, self.sigma, reach=reach, bath=problem.surroundings)
        if problem.is_ipt:
            found = found.worst(assess_decay(self.weiss))
        if found.doublings and not problem.lattice.is_closed_form:
            hint = "A sum over too few k-points also decays slowly: try more."
            found = replace(found, complaints=(*found.complaints, hint))
        return world().broadcast(found.at_temperature(problem.beta))

    def save(self, writer: Writer) -> None:
        for name in _STORED:
            function = getattr(self, name)
            writer.put(f"steady/{name}", [function.retarded, function.lesser])
        writer.put("mu", self.mu)
        writer.put("steady/mean_field", self.mean_field)
        writer.put("iteration/error", np.array(self.errors))
        writer.put("iteration/converged", self.is_converged)
        writer.put("iteration/iterate", self._iterate)
        history = [] if self.is_converged else self._mixer.history
        writer.put("iteration/history", np.reshape(history, (-1, 2, *self._iterate.shape)))

    def load(self, reader: Reader) -> None:
        self.G, self.sigma, self.weiss = stored_functions(reader, self.problem.grid)
        self.mu, self.mean_field = float(reader.get("mu")), reader.get("steady/mean_field")
        self.errors = reader.get("iteration/error").tolist()
        self._iterate = reader.get("iteration/iterate")
        self._mixer.history = [(x, residual) for x, residual in reader.get("iteration/history")]

    def _guess(self) -> SteadyFunction:
        """A semicircle with the band's centre and, broadened by U, its width."""
        problem, lattice = self.problem, self.problem.lattice
        center, spread = 0.0, lattice.hopping
        if lattice.weights is not None:
            energies = lattice.energies.reshape(lattice.count, -1)
            center = lattice.weights @ energies.mean(axis=1)
            spread = np.sqrt(lattice.weights @ ((energies - center) ** 2).mean(axis=1))
        width = 2 * (spread or abs(problem.U) / 2 or 1.0)
        band = Semicircle(width, 0.0 if problem.filling else center - problem.mu)
        return equilibrium(problem.grid, band, beta=problem.beta, size=lattice.size, check=False)

    def _close(
        self, sigma: SteadyFunction, mean_field: Array, last: SteadyFunction
    ) -> tuple[float, SteadyFunction, SteadyFunction]:
        """μ, the local G and the Weiss field for this self-energy."""
        problem, lattice = self.problem, self.problem.lattice
        own, own_lesser = in_window(sigma)
        own = causal(own)
        lesser = None if problem.equilibrium else own_lesser + self._outside[1]
        omega, retarded = problem.grid._window_omega, own + self._outside[0]

        def green(mu: float) -> tuple[Array, Array | None]:
            level = mean_field - mu * np.eye(lattice.size)
            return local_green(lattice, Medium(omega, level, retarded, lesser), last)

        mu = problem.mu
        if problem.filling is not None:
            mu = self._find_mu(
                problem.filling, lambda mu: self._density(self._with_lesser(*green(mu))[1])
            )
        G = green(mu)
        weiss = weiss_field(G, (own, own_lesser))
        G, weiss = self._with_lesser(*G), self._with_lesser(*weiss)
        return mu, from_window(sigma, *G), from_window(sigma, *weiss)

    def _with_lesser(self, retarded: Array, lesser: Array | None) -> tuple[Array, Array]:
        if lesser is None:
            assert self.problem.equilibrium
            beta, edge = self.problem.equilibrium
            fermi = occupation(self.problem.grid._window_omega - edge, beta)
            lesser = fermi[:, None, None] * (dagger(retarded) - retarded)
        return retarded, lesser

    def _density(self, lesser: Array) -> float:
        grid = self.problem.grid
        return float(world().max(2 * np.einsum("wii->", lesser).imag / (grid.size * grid.h)))

    def _find_mu(self, filling: float, density: Callable[[float], float]) -> float:
        """The μ that gives the filling, searched for in ever wider steps from the last one."""
        from scipy.optimize import brentq

        excess = cache(lambda mu: density(mu) - filling)
        near, step = self.mu, -np.copysign(max(4 * abs(excess(self.mu)), 1e-13), excess(self.mu))
        while excess(near) * excess(near + step) > 0:
            near, step = near + step, 2 * step
            if not abs(near) < self.problem.grid._highest:
                raise ConvergenceError(
                    f"No μ within the grid's frequencies gives the filling {filling}. "
                    "Take a smaller h, or a filling further from an empty or full band."
                )
        return float(brentq(excess, near, near + step, xtol=1e-15))

    def _packed(self) -> Array:
        functions = [self.G, self.weiss] if self.problem.is_ipt else [self.G]
        return np.array([[function.retarded, function.lesser] for function in functions])


def stored_functions(reader: Reader, grid: SteadyGrid) -> list[SteadyFunction]:
    """G, Σ and the Weiss field in a checkpoint."""
    return [_unpacked(grid, reader.get(f"steady/{name}")) for name in _STORED]


def _unpacked(grid: Any, parts: Array) -> SteadyFunction:
    return SteadyFunction._of(grid, 0, FERMION, {"retarded": parts[0], "lesser": parts[1]})
