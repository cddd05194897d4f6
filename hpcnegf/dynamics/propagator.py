"""Time propagation: the thermal state, the start-up, and then one step after the other."""

import warnings

import numpy as np

from hpcnegf.arrays import Array, largest
from hpcnegf.dynamics.equilibrium import cutoff_error, solve_equilibrium
from hpcnegf.dynamics.loop import Loop, SelfEnergyError
from hpcnegf.dynamics.probes.observables import measure
from hpcnegf.dynamics.problem import Problem
from hpcnegf.errors import AccuracyWarning, ConvergenceError
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.equations import extrapolate
from hpcnegf.greens.grid import MATSUBARA, axis_of, timeline_of
from hpcnegf.greens.slice import Slice, asymmetry, distance, parts_of
from hpcnegf.greens.time_function import values_of
from hpcnegf.greens.two_time import store_of
from hpcnegf.models.self_energy import name_of
from hpcnegf.numerics.lehmann_axis import LehmannAxis
from hpcnegf.parallel import world
from hpcnegf.schemes.multistep.compiling import load_kernels
from hpcnegf.schemes.multistep.functions import Window
from hpcnegf.schemes.multistep.grid import Grid
from hpcnegf.stopwatch import Stopwatch

_MOST_PASSES = 40
_MOST_STARTUP_PASSES = 200
_STARTUP_TOLERANCE = 1e-12
_CUTOFF_TOLERANCE = 1e-9
_MOST_CUTOFF_DOUBLINGS = 4
_HOPELESS = 1e3
_DIVERGED = 1.5
"""No entry of a fermionic function exceeds 1 in modulus."""


class Propagator:
    """All ranks call each method together, and every decision rests on values that all have."""

    def __init__(self, problem: Problem, steps: int, keep_mixed: bool = False) -> None:
        problem.lattice._check_step(problem.h, steps * problem.h, problem.mu)
        self.problem, self._keep_mixed = problem, keep_mixed
        self.step = -1
        self.passes_made = 0
        self.largest_change = 0.0
        """The most that the last pass of any step changed G."""
        self._memory = problem.window_memory(steps)
        self._stopwatch = Stopwatch()
        self._measured: tuple[int, dict[str, Array]] | None = None
        with self._stopwatch("loading kernels"):
            load_kernels()
        self._build(problem.grid())

    @property
    def local(self) -> Window:
        return self.loop.system.G

    @property
    def sigma(self) -> Window:
        return self.loop.system.sigma

    @property
    def points(self) -> Window:
        """This rank's G_k."""
        return self.loop.closure.points

    @property
    def share(self) -> range:
        return self.loop.closure.share

    @property
    def mu(self) -> float:
        return self.loop.system.mu

    @property
    def timings(self) -> dict[str, float]:
        return self._stopwatch.seconds

    def begin(self) -> None:
        """The thermal state and the steps 0 to `order`."""
        with self._stopwatch("thermal state"):
            self._thermalise()
        self._drop_needless_mixed()
        with self._stopwatch("start-up"):
            self._start_up()

    def advance(self) -> None:
        """One more step: predict G, and correct it until it is self-consistent."""
        loop, step = self.loop, self.step + 1
        with self._stopwatch("prediction"):
            loop.open_step(step)
            G = self.local[step] = _predict(self.local, step)
            if loop.system._state:  # only a self-energy with state can read the guess for Σ
                self.sigma[step] = _predict(self.sigma, step)
        for _ in range(self.problem.passes or _MOST_PASSES):
            loop.update_self_energy(G)
            loop.closure.solve(step)
            guess, G = G, self.local[step]
            change = distance(G, guess)
            self.passes_made += 1
            if not change < _DIVERGED:
                raise self._diverged(step, change)
            if self.problem.tolerance and change <= self.problem.tolerance:
                break
        else:
            if self.problem.tolerance:
                raise self._not_converged(f"Step {step}", change, _MOST_PASSES)
        self.largest_change = max(self.largest_change, change)
        self._finish(G, step)

    def catch_up(self) -> None:
        """Solve and check the G_k up to the present step."""
        size = self.loop.closure.catch_up()
        if not size < _DIVERGED:
            raise self._diverged(self.step, size)

    def measure(self, step: int) -> dict[str, Array]:
        """The observables, at the newest step or at one of the start-up."""
        if self._measured is None or self._measured[0] != step:
            with self._stopwatch("observables"):
                self._measured = step, measure(self.loop, step)
        return self._measured[1]

    def save(self, writer: Writer) -> None:
        grid = self.local.grid
        writer.put("step", self.step)
        writer.put("mu", self.mu)
        writer.put("largest_change", self.largest_change)
        writer.put("cutoff", grid.cutoff)
        writer.put("past_U", self.loop.past_interaction)
        # These two are for runs that start from this one.
        writer.put("U_by_lag", self.loop.U.by_lag(self.step, self._memory + 1).real.ravel())
        if (field := self.problem.lattice.field) is not None:
            writer.put("vector_potential", field.vector_potential(self.step * grid.h))
        if isinstance(axis := axis_of(grid), LehmannAxis):
            writer.put("lehmann_nodes", axis.first_half)
        for name, state in self.loop.state().items():
            (store_of(state) if isinstance(state, Window) else values_of(state)).save(writer, name)

    def load(self, reader: Reader) -> None:
        nodes = reader.get("lehmann_nodes") if "lehmann_nodes" in reader else None
        if not reader.get("local/extent")[3]:
            self.lengthen_memory()
        self._build(self.problem.grid(float(reader.get("cutoff"))), nodes)
        self.step = int(reader.get("step"))
        self.loop.system.mu = float(reader.get("mu"))
        self.loop.set_past_interaction(reader.get("past_U"))
        self.largest_change = float(reader.get("largest_change"))
        for name, state in self.loop.state().items():
            (store_of(state) if isinstance(state, Window) else values_of(state)).load(reader, name)

    def lengthen_memory(self) -> None:
        """A run that starts with a past has the whole memory from its first step."""
        if self.problem.memory and self.problem.memory != self._memory:
            self._memory = self.problem.memory
            self._build(self.local.grid)

    def _build(self, grid: Grid, nodes: Array | None = None) -> None:
        if isinstance(axis := axis_of(grid), LehmannAxis):
            timeline_of(grid).use_nodes(
                world().broadcast(axis.first_half) if nodes is None else nodes
            )
        self.loop = Loop(self.problem, grid, self._memory, self._stopwatch)

    def _thermalise(self) -> None:
        for doublings in range(_MOST_CUTOFF_DOUBLINGS + 1):
            if doublings:
                self._build(self.problem.grid(2 * self.local.grid.cutoff))
            solve_equilibrium(self.loop)
            error = world().broadcast(cutoff_error(self.loop))
            if error <= _CUTOFF_TOLERANCE:
                return
        warnings.warn(
            f"The thermal state is resolved only to {error:.1g}, even with energies up to "
            f"{self.local.grid.cutoff:.3g}. If Σ(τ) is not smooth, give ntau.",
            AccuracyWarning,
            stacklevel=2,
        )

    def _drop_needless_mixed(self) -> None:
        """Where the kernel is zero on the imaginary branch, so is its mixed component."""
        if self.loop.closure.kernel[MATSUBARA].matsubara.any():
            return
        if self.problem.lattice.is_closed_form:
            store_of(self.points).drop_mixed()
        elif not self._keep_mixed:
            for state in self.loop.state().values():
                if isinstance(state, Window):
                    store_of(state).drop_mixed()

    def _start_up(self) -> None:
        loop, order = self.loop, self.problem.order
        steps, change = range(order + 1), np.inf
        for step in steps:
            loop.open_step(step)
            loop.system.mean_field[step] = loop.system.mean_field[MATSUBARA]
        loop.closure.solve(order)
        passes = 0
        while change > _STARTUP_TOLERANCE and passes < _MOST_STARTUP_PASSES:
            before = [function[step] for function in (self.local, self.sigma) for step in steps]
            asymmetries = [asymmetry(loop.update_self_energy(G)) for G in before[: order + 1]]
            loop.closure.solve(order)
            after = [function[step] for function in (self.local, self.sigma) for step in steps]
            change, passes = float(np.max(list(map(_relative_change, before, after)))), passes + 1
            if not _size(self.local[order]) < _HOPELESS:
                break
        if not change <= _STARTUP_TOLERANCE:
            raise self._not_converged(f"The start-up, steps 0 to {order},", change, passes)
        if max(asymmetries) > 1e-2:
            raise SelfEnergyError(
                f"The self-energy {name_of(self.problem.diagrams)} is not Hermitian in the steps "
                f"0 to {order}: Σ and Σ‡ differ by {max(asymmetries):.2g} of their size. A factor "
                "f(t) on one side needs f(t′)† on the other."
            )
        self._finish(self.local[order], order)

    def _finish(self, G: Slice, step: int) -> None:
        size = max(_size(G), self.loop.closure.finish(step))
        if not size < _DIVERGED:
            raise self._diverged(step, size)
        self.step = step

    def _diverged(self, step: int, size: float) -> ConvergenceError:
        problem = self.problem
        remedy = f"h = {problem.h:g} is probably too large: halve it."
        if not store_of(self.local).on_contour(step):
            remedy = (
                f"memory = {self._memory} is probably too short for the kernel to decay: try "
                f"{2 * self._memory}. If that does not help, halve h = {problem.h:g}."
            )
        if problem.passes is not None and problem.passes < 3:
            remedy = f"passes = {problem.passes} may be unstable: leave it out. Or else {remedy}"
        return ConvergenceError(
            f"The run diverged at step {step} (t = {step * problem.h:g}): |G| reached {size:.3g}, "
            f"where it cannot exceed 1. {remedy}"
        )

    def _not_converged(self, what: str, change: float, passes: int) -> ConvergenceError:
        remedy = "raise the tolerance" if change < 1e-11 else f"halve h = {self.problem.h:g}"
        return ConvergenceError(
            f"{what} did not converge: after {passes} passes G still changes by {change:.2g}. "
            f"The likely remedy is to {remedy}."
        )


def _predict(function: Window, step: int) -> Slice:
    guess = extrapolate(function, step)
    if store_of(function).starts_at_zero or step > function.memory + function.grid.order + 1:
        return guess
    # A run with a past may have a jump of U in its window, across which a polynomial is wild.
    last = function[step - 1].at(step)
    return last if distance(guess, last) > 0.2 * _size(last) else guess


def _size(values: Slice) -> float:
    return float(np.max([largest(part) for part in parts_of(values).values()]))


def _relative_change(before: Slice, after: Slice) -> float:
    return distance(before, after) / max(_size(after), 1.0)
