"""The self-consistency loop: Σ from the local G, and the local G from Σ."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.closures import ClosedForm, Closure, MomentumSum
from hpcnegf.dynamics.phonon_contacts import contacts_of
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.reservoir_contact import ReservoirContact
from hpcnegf.dynamics.subtraction import Subtraction
from hpcnegf.errors import ConvergenceError, RunError
from hpcnegf.greens.grid import MATSUBARA, BeyondCutoffError, Step, name_step
from hpcnegf.greens.scheme import Points, Scheme, Stretch
from hpcnegf.greens.slice import (
    Slice,
    asymmetry,
    at_single_times,
    distance,
    magnitude,
    parts_of,
    require_like,
    stacked,
)
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.greens.values import as_matrices
from hpcnegf.models.hubbard import BUILT_IN
from hpcnegf.models.lattice import Lattice, traits_of
from hpcnegf.models.self_energy import System, Workspace, name_of, overrides, set_up
from hpcnegf.parallel import world
from hpcnegf.stopwatch import Stopwatch

_MOST_ASYMMETRY = 1e-2
_ROUNDING = 1e-11


class SelfEnergyError(RunError):
    """A self-energy raised an exception or returned nonsense, perhaps on one rank only."""


class Loop:
    """All functions of one propagation, on one grid."""

    def __init__(self, problem: Problem, scheme: Scheme, stopwatch: Stopwatch) -> None:
        self.problem, self.scheme, self._stopwatch = problem, scheme, stopwatch
        self.workspace = workspace = Workspace(scheme, problem.V)
        self.system = system = System(problem.lattice, problem.mu, workspace)
        self.set_past_interaction(np.empty(0))
        self.form = traits_of(problem.lattice).form
        given = {name: parameter.on(system.grid) for name, parameter in problem.parameters.items()}
        workspace.hopping_factor = given.get("hopping_factor")
        self._order_field = given.get("order_field")
        self.reservoir = None
        if problem.reservoir:
            self.reservoir = ReservoirContact(problem.reservoir, system, scheme)
            workspace.reservoir = self.reservoir.sigma
        self.closure = self._new_closure()
        self._unit = np.eye(problem.lattice.size)
        self.subtraction = Subtraction(self.form) if problem.subtract_static else None
        self.followers: Points | None = None
        """Further G_k, for tr-ARPES."""
        self._asymmetry = 0.0
        self._takes_many_times, self._spot_checks = True, 0
        self._needs_conjugate = False
        set_up(problem.diagrams, system)
        self.contacts = contacts_of(problem, system)

    @property
    def reads_sigma(self) -> bool:
        """Only a self-energy with state can read the guess for Σ."""
        return bool(self.workspace.state)

    def state(self) -> dict[str, TwoTimeFunction | TimeFunction]:
        """Everything that lasts from one step to the next, under its name in a checkpoint."""
        system = self.system
        return {
            "local": system.G,
            "sigma": system.sigma,
            "mean_field": system.mean_field,
            "points": self.closure.present_points().state,
            **({"followers": self.followers.state} if self.followers else {}),
            **{f"kernels/{name}": window for name, window in self.closure.kernels.items()},
            **(self.reservoir.windows if self.reservoir else {}),
            **{f"self_energy/{name}": state for name, state in self.workspace.state.items()},
        }

    def add_followers(self, lattice: Lattice) -> None:
        H = self.closure.band_of(lattice) + self.closure.levels
        count = len(world().share(lattice.count))
        self.followers = self.scheme.new_followers(count, H, self.closure.kernel)

    def solve_followers(self, steps: Sequence[Step]) -> None:
        if self.followers:
            with self._stopwatch("G_k for tr-ARPES"):
                self.followers.solve(steps, self.system.mu)

    def set_past_interaction(self, values: Array) -> None:
        """U before t = 0 by `Scheme.age`, in a run that starts from another.

        The last value holds for all earlier times, and on the imaginary branch.
        """
        problem, age, self.past_interaction = self.problem, self.scheme.age, values

        def interaction(t: float) -> float:
            if t < 0 and len(values):
                return float(values[min(age(t), len(values)) - 1])
            return problem.interaction(t)

        is_constant = problem.is_interaction_constant and bool(np.all(values == problem.U))
        U = problem.U if is_constant else interaction
        initial = values[-1] if len(values) else problem.initial_interaction
        self.U = TimeFunction(self.system.grid, U, initial=initial)
        values_of(self.U).is_in_drive = True

    def open_steps(self, steps: Sequence[Step]) -> None:
        """Enter what does not depend on G."""
        self._takes_many_times, self._spot_checks = True, 0
        if self.reservoir:
            for step in steps:
                self.reservoir.open_step(step)

    def update_self_energies(self, stretch: Stretch) -> None:
        # The conjugate of Σ costs as much again, so it is looked at only in the first stretch.
        self._needs_conjugate = stretch.is_first
        if overrides(self.problem.diagrams, "time_local"):
            stretch.follow(self._time_local)
        sigmas = map(self.update_self_energy, stretch.slices)
        self._asymmetry = max([asymmetry(sigma) if stretch.is_first else 0.0 for sigma in sigmas])

    def require_hermitian(self, stretch: Stretch) -> None:
        if self._asymmetry > _MOST_ASYMMETRY:
            raise SelfEnergyError(
                f"The self-energy {name_of(self.problem.diagrams)} is not Hermitian in {stretch}: "
                f"Σ and Σ‡ differ by {self._asymmetry:.2g} of their size. A factor f(t) on one "
                "side needs f(t′)† on the other."
            )

    def update_self_energy(self, G: Slice) -> Slice:
        """Build Σ and the mean field from the present G, and store all that G is solved with."""
        with self._stopwatch("self-energy"):
            self.system.mean_field[G.step] = self.mean_field(G)
            sigma = self.sigma(G)
            self.store(G, sigma.hermitian())
        return sigma

    def store(self, G: Slice, sigma: Slice) -> None:
        self.system.sigma[G.step] = sigma
        self.closure.set_kernels(G, sigma)

    def mean_field(self, G: Slice) -> Array:
        field = self.at_each_time("time_local", G, self._as_mean_field, default=0 * self._unit)
        if self._order_field is not None:
            field = field - self._order_field[G.step] * self.form.order_operator
        if not self.problem.hartree or (self.subtraction and G.step is MATSUBARA):
            return field
        if self.subtraction:
            field = field - self.subtraction.field
        return field + self.U[G.step] * self.form.mean_field(self.form.excess(G.density_matrix()))

    def sigma(self, G: Slice) -> Slice:
        terms = [] if self.problem.has_only_phonons else [self._of_self_energy(G)]
        terms += [contact(G) for contact in self.contacts]
        return sum(terms[1:], terms[0])

    def _of_self_energy(self, G: Slice) -> Slice:
        """Users write for a single time. Most of what they write holds for many at once."""
        if type(self.problem.diagrams) in BUILT_IN.values() or not (singles := at_single_times(G)):
            return self._diagrams(G)
        if self._takes_many_times and (sigma := self._for_all_times(G, singles)):
            return sigma
        if self._takes_many_times and self.workspace.state:
            for single in singles:  # each time reads the state at the others, so fill that first
                self._diagrams(single)
        self._takes_many_times = False
        return stacked([self._diagrams(single) for single in singles], G)

    def at_each_time(self, hook: str, G: Slice, check: Callable[[Any], Any], default: Any) -> Any:
        """Call a method of the self-energy that is written for a single time, if it has its own."""
        if not overrides(self.problem.diagrams, hook):
            return default
        method = getattr(self.problem.diagrams, hook)
        if not (singles := at_single_times(G)):
            return self._call(method, G, check)
        values = [self._call(method, single, check) for single in singles]
        if isinstance(values[0], dict):
            return {name: np.array([each[name] for each in values]) for name in values[0]}
        return np.array(values)

    def amended(self, values: dict[str, Any], step: Step) -> dict[str, Any]:
        """The observables, given those that follow from the local G and Σ."""
        return values

    def forces(self, step: Step) -> dict[str, Any]:
        """⟨∂H/∂x⟩ by the name of x, where the energies do not tell it."""
        return {}

    def _new_closure(self) -> Closure:
        kind = ClosedForm if self.problem.lattice.is_closed_form else MomentumSum
        return kind(self.system, self.workspace, self._stopwatch)

    def _diagrams(self, G: Slice) -> Slice:
        sigma = self._call(self.problem.diagrams, G, lambda sigma: _checked(sigma, G))
        if self._needs_conjugate:
            _ = sigma.conjugate  # that of a convolution cannot be made after the next call
        return sigma

    def _time_local(self, G: Slice) -> Array:
        return self._call(self.problem.diagrams.time_local, G, self._as_mean_field)

    def _for_all_times(self, G: Slice, singles: list[Slice]) -> Slice | None:
        """Σ in one call, if that works and agrees with a call for one time, another each pass."""
        self._spot_checks += 1
        which = -1 - 7 * (self._spot_checks - 1) % len(singles)
        try:
            with warnings.catch_warnings(action="error"):
                sigma = self._diagrams(G)
        except SelfEnergyError:
            return None
        expected, found = self._diagrams(singles[which]), (at_single_times(sigma) or [])[which]
        return sigma if distance(found, expected) <= _ROUNDING * magnitude(expected) else None

    def _call(self, method: Callable[..., Any], G: Slice, check: Callable[[Any], Any]) -> Any:
        """Call the user's code, and name it if it fails or its result fails the `check`."""
        try:
            return check(method(G, self.U))
        except ConvergenceError:
            raise
        except Exception as error:
            if isinstance(error, BeyondCutoffError) and error.cutoff == G.grid.cutoff:
                raise
            where = "on the imaginary branch" if G.step is MATSUBARA else f"at {name_step(G.step)}"
            raise SelfEnergyError(
                f"The self-energy {name_of(self.problem.diagrams)} failed {where}. "
                f"{type(error).__name__}: {error}"
            ) from error

    def _as_mean_field(self, value: Any) -> Array:
        if isinstance(value, float) and value == 0:
            return 0 * self._unit
        field = as_matrices(value)
        if field.shape not in ((1, 1), self._unit.shape):
            raise ValueError(
                f"Its time-local part has shape {field.shape}, not {self._unit.shape}."
            )
        if not np.isfinite(field).all():
            raise ValueError("Its time-local part is NaN or infinite.")
        # ρ itself is Hermitian only up to the errors of discretisation and truncation.
        if largest(field - dagger(field)) > 0.05 * max(largest(field), self.problem.unit):
            raise ValueError(f"Its time-local part {field.tolist()} is not Hermitian.")
        return field.real * self._unit if len(field) == 1 else (field + dagger(field)) / 2


def _checked(sigma: Any, G: Slice) -> Slice:
    if not isinstance(sigma, Slice):
        raise TypeError(f"It returned a {type(sigma).__name__}, but it has to return a Slice.")
    require_like(G, sigma)
    if not np.isfinite(sum(part.sum() for part in parts_of(sigma).values())):
        raise ValueError("It returned NaN or infinite values.")
    return sigma
