"""The self-consistency loop: Σ from the local G, and the local G from Σ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcnegf.arrays import Array, dagger, largest
from hpcnegf.dynamics.closures import ClosedForm, MomentumSum
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.reservoir_contact import ReservoirContact
from hpcnegf.errors import ConvergenceError, RunError
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.slice import Slice, parts_of, require_like
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.values import as_matrices
from hpcnegf.models.self_energy import System, name_of
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.stopwatch import Stopwatch


class SelfEnergyError(RunError):
    """A self-energy raised an exception or returned nonsense, perhaps on one rank only."""


class Loop:
    """All functions of one propagation, on one grid."""

    def __init__(self, problem: Problem, grid: Grid, memory: int, stopwatch: Stopwatch) -> None:
        self.problem, self._stopwatch = problem, stopwatch
        self.system = system = System(problem.lattice, grid, memory, problem.mu)
        self.set_past_interaction(np.empty(0))
        self.reservoir = ReservoirContact(problem.reservoir, system) if problem.reservoir else None
        closure = ClosedForm if problem.lattice.is_closed_form else MomentumSum
        self.closure = closure(system, stopwatch)
        self._unit = np.eye(problem.lattice.size)
        problem.diagrams.setup(system)

    def state(self) -> dict[str, Window | TimeFunction]:
        """Everything that lasts from one step to the next, under its name in a checkpoint."""
        system = self.system
        return {
            "local": system.G,
            "sigma": system.sigma,
            "mean_field": system.mean_field,
            "points": self.closure.points,
            **{f"kernels/{name}": window for name, window in self.closure.kernels.items()},
            **(self.reservoir.windows if self.reservoir else {}),
            **{f"self_energy/{name}": state for name, state in system._state.items()},
        }

    def set_past_interaction(self, values: Array) -> None:
        """U at the steps −1, −2, …, of a run that goes on from another; the last holds earlier."""
        problem, self.past_interaction = self.problem, values

        def interaction(t: float) -> float:
            if t < 0 and len(values):
                return float(values[min(round(-t / problem.h), len(values)) - 1])
            return problem.interaction(t)

        is_constant = problem.is_interaction_constant and bool(np.all(values == problem.U))
        U = problem.U if is_constant else interaction
        self.U = TimeFunction(self.system.grid, U, initial=problem.initial_interaction)

    def open_step(self, step: Step) -> None:
        """Enter what does not depend on G."""
        if self.reservoir:
            self.reservoir.open_step(step)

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
        field = self.call(self.problem.diagrams.time_local, G, self._as_mean_field)
        if not self.problem.hartree:
            return field
        excess = G.density_matrix().diagonal().real - 0.5
        return field + self.U[G.step] * excess * self._unit

    def sigma(self, G: Slice) -> Slice:
        return self.call(self.problem.diagrams, G, lambda sigma: _checked(sigma, G))

    def call(self, method: Callable[..., Any], G: Slice, check: Callable[[Any], Any]) -> Any:
        """Call the user's code, and name it if it fails or its result fails the `check`."""
        try:
            return check(method(G, self.U))
        except ConvergenceError:
            raise
        except Exception as error:
            where = "on the imaginary branch" if G.step is MATSUBARA else f"at step {G.step}"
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
        if largest(field - dagger(field)) > 0.05 * max(largest(field), 1.0):
            raise ValueError(f"Its time-local part {field.tolist()} is not Hermitian.")
        return field.real * self._unit if len(field) == 1 else (field + dagger(field)) / 2


def _checked(sigma: Any, G: Slice) -> Slice:
    if not isinstance(sigma, Slice):
        raise TypeError(f"It returned a {type(sigma).__name__}, but it has to return a Slice.")
    require_like(G, sigma)
    if not np.isfinite(sum(part.sum() for part in parts_of(sigma).values())):
        raise ValueError("It returned NaN or infinite values.")
    return sigma
