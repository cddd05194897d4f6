"""The two ways from a self-energy to the local function: a sum over k, or the Bethe lattice's Δ."""

from abc import ABC, abstractmethod

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.greens.convolution import convolution_density_matrix
from hpcnegf.greens.equations import dyson
from hpcnegf.greens.grid import MATSUBARA, Step
from hpcnegf.greens.slice import Slice, wrap
from hpcnegf.greens.time_function import TimeFunction
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.self_energy import System
from hpcnegf.numerics.exact_sum import partial_sums
from hpcnegf.parallel import world
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.kernels.exact_sum import partial_sums_of_row
from hpcnegf.schemes.multistep.solvers.equation import Equation, dyson_equation
from hpcnegf.schemes.multistep.solvers.stepping import Backlog
from hpcnegf.schemes.multistep.solvers.window_step import WindowStep, solve_and_sum
from hpcnegf.stopwatch import Stopwatch

SOLVING_POINTS = "Dyson equations of the G_k"


class Closure(ABC):
    """It owns this rank's G_k. Every method is collective, and gives all ranks the same numbers."""

    def __init__(self, system: System, stopwatch: Stopwatch) -> None:
        lattice, grid = system.lattice, system.grid
        self._system, self._stopwatch = system, stopwatch
        self.share = share = world().share(lattice.count)
        self._points = system._new_window(batch=len(share))
        store_of(self._points).keep_newest_mixed()
        self.kernels: dict[str, Window] = {}
        if system._reservoir is not None:
            self.kernels["points"] = system._new_window()

        def band_at(t: float) -> Array:
            return lattice.hamiltonian(max(t, 0.0), share)

        self._band = TimeFunction(grid, band_at(0.0) if lattice._is_static else band_at)
        self._hamiltonian = self._band + system.mean_field

    @property
    def points(self) -> Window:
        """The G_k, up to the last finished step. All ranks have to ask at the same steps."""
        return self._points

    @property
    def kernel(self) -> Window:
        """Of the G_k."""
        return self.kernels.get("points", self._system.sigma)

    @property
    def steps_behind(self) -> int:
        """How many finished steps the G_k would have to make up for `points`."""
        return 0

    def catch_up(self) -> float:
        """Bring the G_k up to date, and return their size if G does not show it."""
        return 0.0

    def set_kernels(self, G: Slice, sigma: Slice) -> None:
        """Store what the Dyson equations need besides Σ, from the slices at one step."""
        if (reservoir := self._system._reservoir) is not None:
            self.kernels["points"][G.step] = sigma + reservoir[G.step]

    @abstractmethod
    def solve(self, step: Step) -> None:
        """Update the local G at `step`, or at all steps of the start-up."""

    @abstractmethod
    def finish(self, step: Step) -> float:
        """Call this once G has converged. It returns what `catch_up` does, or 0."""

    @abstractmethod
    def band_observables(self, step: int) -> dict[str, Array]:
        """The kinetic energy and, if there is one, the current; at a step just solved."""

    def occupations(self, step: int) -> Array:
        """[k, orbital] for this rank's points, at a step that they have reached."""
        return (
            store_of(self._points).rows(step, 1, 1)[:, 1, 0].diagonal(axis1=1, axis2=2).imag.copy()
        )

    def _equation(self) -> Equation:
        return dyson_equation(
            store_of(self._points), self._hamiltonian, store_of(self.kernel), self._system.mu
        )

    def _solve_points(self, step: Step) -> None:
        with self._stopwatch(SOLVING_POINTS):
            dyson(self._points, self._hamiltonian, self.kernel, step, mu=self._system.mu)


class MomentumSum(Closure):
    """G = Σ_k w_k G_k, in one message a pass. The band observables ride on it."""

    def __init__(self, system: System, stopwatch: Stopwatch) -> None:
        super().__init__(system, stopwatch)
        assert system.lattice.weights is not None
        self._weights = system.lattice.weights[self.share.start : self.share.stop].copy()
        self._moments: dict[int, Array] = {}
        self._operators: tuple[int, Array] | None = None

    def solve(self, step: Step) -> None:
        rows = None
        if step is MATSUBARA or store_of(self._points).on_contour(step):
            self._solve_points(step)
        else:
            with self._stopwatch(SOLVING_POINTS):
                rows = solve_and_sum(WindowStep(self._equation(), step), self._weights)
        self._moments.clear()
        with self._stopwatch("sum over k"):
            for each in solved_together(self.points, step):
                self._system.G[each] = self._sum(each, rows)

    def finish(self, step: Step) -> float:
        return 0.0

    def band_observables(self, step: int) -> dict[str, Array]:
        if step not in self._moments:
            self._sum(step)
        energy, current = self._moments[step][0], self._moments[step][1:]
        return {"kinetic_energy": energy, **({"current": current} if len(current) else {})}

    def _sum(self, step: Step, rows: Array | None = None) -> Slice:
        """The local slice, with the same bits on any number of ranks."""
        points, weights = self.points, self._weights
        if step is MATSUBARA:
            total = self._allreduce(
                matsubara=partial_sums(weights, store_of(points).require_matsubara())
            )
            return wrap(points.grid, step, points.statistics, total)
        transposed = store_of(points).rows(step, 1, 1)[:, 1].swapaxes(2, 3)
        moments = 2 * (self._band_operators(step) * transposed).sum(axis=(2, 3)).imag
        if rows is None:
            rows = partial_sums_of_row(
                weights, store_of(points).tiles, step, store_of(points).lags(step)
            )
        parts = {"retarded": rows[:, 0], "lesser": rows[:, 1]}
        if store_of(points).mixed is not None:
            mixed = store_of(points).mixed[:, store_of(points).mixed_row(step)]
            parts["mixed"] = partial_sums(weights, mixed).swapaxes(1, 2)
        total = self._allreduce(**parts, moments=partial_sums(weights, moments))
        self._moments[step] = total.pop("moments").real
        return wrap(points.grid, step, points.statistics, total)

    def _allreduce(self, **parts: Array) -> dict[str, Array]:
        """Add up partial sums over the ranks, all in one message."""
        message = np.concatenate([part.reshape(2, -1) for part in parts.values()], axis=1)
        with self._stopwatch("communication"):
            coarse, fine = world().sum(message)
        total, sums, start = coarse + fine, {}, 0
        for name, part in parts.items():
            sums[name] = total[start : start + part.size // 2].reshape(part.shape[1:])
            start += part.size // 2
        return sums

    def _band_operators(self, step: int) -> Array:
        """[k, H and then ∂H/∂k along each axis]."""
        lattice = self._system.lattice
        if self._operators is None or (self._operators[0] != step and not lattice._is_static):
            operators = self._band[step][:, None]
            velocity = lattice.velocity(step * self._system.grid.h, self.share)
            if velocity is not None:
                operators = np.concatenate([operators, velocity], axis=1)
            self._operators = step, operators
        return self._operators[1]


class ClosedForm(Closure):
    """Δ = hopping²·G, on every rank. The G_k only follow, up to a few steps behind."""

    def __init__(self, system: System, stopwatch: Stopwatch) -> None:
        super().__init__(system, stopwatch)
        self.kernels["local"] = system._new_window()
        self._backlog = Backlog()

    @property
    def points(self) -> Window:
        with self._stopwatch(SOLVING_POINTS):
            self._backlog.solve()
        return self._points

    @property
    def steps_behind(self) -> int:
        return len(self._backlog)

    def catch_up(self) -> float:
        if self._system.lattice.count == 0:
            return 0.0
        size = largest(self.occupations(self.points.newest))
        with self._stopwatch("communication"):
            return float(world().max(np.inf if np.isnan(size) else size))

    def set_kernels(self, G: Slice, sigma: Slice) -> None:
        super().set_kernels(G, sigma)
        self.kernels["local"][G.step] = sigma + self._system.hybridisation(G)

    def solve(self, step: Step) -> None:
        system = self._system
        with self._stopwatch("local Dyson equation"):
            dyson(system.G, system.mean_field, self.kernels["local"], step, mu=system.mu)

    def finish(self, step: Step) -> float:
        if step is MATSUBARA or store_of(self._points).in_startup(step):
            self._solve_points(step)
        else:
            with self._stopwatch(SOLVING_POINTS):
                self._backlog.add(self._equation(), step)
        return 0.0 if step is MATSUBARA or self._backlog else self.catch_up()

    def band_observables(self, step: int) -> dict[str, Array]:
        G, hopping = self._system.G, self._system.lattice._hopping
        return {
            "kinetic_energy": 2 * hopping**2 * convolution_density_matrix(G, G, step)[0, 0].real
        }


def solved_together(G: Window, step: Step) -> list[Step]:
    """The slices that a solver call for `step` writes."""
    in_startup = step is not MATSUBARA and store_of(G).in_startup(step)
    return list(range(G.grid.order + 1)) if in_startup else [step]
