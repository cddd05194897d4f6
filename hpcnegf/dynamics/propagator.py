"""Time propagation: the thermal state, and then one stretch of time after the other."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hpcnegf.arrays import largest
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.detector import detector_for
from hpcnegf.dynamics.equilibrium import Pause, cutoff_error, doubt_stability, solve_equilibrium
from hpcnegf.dynamics.impurity.loop import ImpurityLoop
from hpcnegf.dynamics.kick import before_kick
from hpcnegf.dynamics.loop import Loop
from hpcnegf.dynamics.measurement import measure
from hpcnegf.dynamics.momenta.loop import MomentumLoop
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import checked_scheme_for, drives_of
from hpcnegf.dynamics.trial import Trial
from hpcnegf.dynamics.witness import Witness, require_same_present
from hpcnegf.errors import ConvergenceError, InputError, warn_of_doubt
from hpcnegf.greens.archive import Reader, Writer
from hpcnegf.greens.grid import MATSUBARA, BeyondCutoffError, Step, require_within_cutoff
from hpcnegf.greens.record import Decay, Record
from hpcnegf.greens.time_function import TimeFunction, values_of
from hpcnegf.greens.two_time import TwoTimeFunction, store_of
from hpcnegf.models.hubbard import BUILT_IN, hubbard_term
from hpcnegf.models.kanamori import hund_ratio
from hpcnegf.models.lattice import traits_of
from hpcnegf.parallel import world
from hpcnegf.stopwatch import Stopwatch

_CUTOFF_TOLERANCE = 1e-9
_MOST_CUTOFF_DOUBLINGS = 4
_MOST_WIDENING = 1e4
_DOUBTFUL_JUMP = 1e-5


class Propagator:
    """All ranks call each method together."""

    def __init__(self, problem: Problem, course: Course) -> None:
        self.problem, self._keep_mixed = problem, course.writes_two_time
        self.drives = drives_of(problem, course)
        self.scheme = checked_scheme_for(problem, course, self.drives)
        self.detector = detector_for(problem, course)
        self.passes_made = 0
        self._measured: tuple[Step, dict[str, Any]] | None = None
        self._stopwatch = Stopwatch()
        with self._stopwatch("loading kernels"):
            self.scheme.load_kernels()
        self._is_built_in = type(problem.diagrams) in BUILT_IN.values()
        trial = None if self._is_built_in else Trial(problem, self.scheme.interval)
        self.is_hubbard = trial is None or trial.is_hubbard or bool(hubbard_term(problem.diagrams))
        """Whether Σ is, or has a term that is, that of the Hubbard model."""
        self._witness = Witness(problem, trial, course.last, self.scheme.time(course.last))
        self._reset(problem.cutoff())

    def advance(self) -> None:
        """Solve the next stretch of time. That may reach no further output, or many."""
        scheme, loop, closure = self.scheme, self.loop, self.loop.closure
        while True:
            stretch = scheme.open()
            with self._stopwatch("prediction"):
                loop.open_steps(stretch.steps)
                stretch.guess(partial(closure.solve, stretch.steps), loop.reads_sigma)
            while True:
                loop.update_self_energies(stretch)  # Σ and the mean field from G
                closure.solve(stretch.steps)  # G from them
                self.passes_made += 1
                if stretch.has_converged():
                    break
            size = closure.finish(stretch.steps)  # the G_k that only follow
            loop.solve_followers(stretch.steps)
            if stretch.close():
                break
        loop.require_hermitian(stretch)
        scheme.require_bounded(size)

    def begin(self, pause: Pause = lambda: None) -> None:
        """The thermal state and the first stretch."""
        try:
            with self._stopwatch("thermal state"):
                self._thermalise(pause)
                doubt_stability(self.loop)
            if self.loop.subtraction:
                self.loop.subtraction.fix(self.scheme.G, self.problem.initial_interaction)
            self._thermalise_followers()
            self._doubt_mean_field()
            self._drop_needless_mixed()
            with self._stopwatch("start-up"):
                self.advance()
        except BeyondCutoffError as error:
            self._widen(error)
            self.begin(pause)

    def begin_with_past(self, origin: Record | Decay) -> Sequence[Step]:
        """In place of `begin`. The caller has to fill the past, which ends in these steps."""
        axis = origin.axis() if isinstance(origin, Record) else None
        cutoff, nodes = axis or (self.scheme.grid.cutoff, None)
        self.scheme.reset(cutoff, nodes, has_past=True)
        self._make_loop()
        steps = self.scheme.open_past(origin)
        self.loop.open_steps(steps)
        return steps

    def leave_past(self) -> None:
        """Once that is filled: go on until output 0 is reached, if the past does not hold it."""
        self.scheme.close_past()
        if self.reached < 0:
            self.advance()

    @property
    def reached(self) -> int:
        """The last output that is solved."""
        return self.scheme.reached

    @property
    def mu(self) -> float:
        return self.loop.system.mu

    @property
    def timings(self) -> dict[str, float]:
        return self._stopwatch.seconds

    def catch_up(self) -> None:
        """Solve and check the G_k up to the present."""
        self.scheme.require_bounded(self.loop.closure.catch_up())

    def measure(self, n: int) -> dict[str, Any]:
        """The observables at an output of the last stretch."""
        values = self.scheme.values_at(n, self.measure_step)
        is_before_kick = n == 0 and traits_of(self.problem.lattice).is_kicked
        return before_kick(self.loop, values) if is_before_kick else values

    def measure_step(self, step: Step) -> dict[str, Any]:
        if self._measured is None or self._measured[0] != step:
            with self._stopwatch("observables"):
                values = self.loop.amended(measure(self.loop, step), step)
                if self.loop.subtraction:
                    values = self.loop.subtraction.amended(values, self.scheme.G[step])
                self._measured = step, values
        return self._measured[1]

    def save(self, writer: Writer) -> None:
        scheme = self.scheme
        scheme.save(writer)
        self._witness.save(writer, self.reached, scheme.time(self.reached))
        writer.put("mu", self.mu)
        writer.put("past_U", self.loop.past_interaction)
        if self.loop.subtraction:
            self.loop.subtraction.save(writer)
        # These are for runs that start from this one.
        if self.problem.J:
            writer.put("hund_ratio", hund_ratio(self.loop.form))
        writer.put("U_by_lag", scheme.history(self.loop.U).real.ravel())
        if (field := self.problem.lattice.field) is not None:
            writer.put("vector_potential_time", time := scheme.time(self.reached))
            writer.put("vector_potential", field.vector_potential(time))
        states = self.loop.state()
        if self.detector:
            writer.put("momentum_shifts", self.detector.shifts)
            with writer.for_points(self.detector.count):
                _inside(states.pop("followers")).save(writer, "followers")
        for name, state in states.items():
            _inside(state).save(writer, name)

    def load(self, reader: Reader) -> None:
        """It refuses a model whose functions compute something else than those of that run."""
        self._witness.require_same(reader)
        if self.detector:
            self.detector.shifts = reader.get("momentum_shifts")
        if not self._is_built_in and reader.get("step") > 0:
            self._load(reader, with_points=self.problem.momentum_dependent)
            require_same_present(self.loop, self.reached)
        self._load(reader, with_points=True)
        if (field := self.problem.lattice.field) is not None and "vector_potential" in reader:
            time = self.scheme.time(self.reached)
            if "vector_potential_time" in reader:  # the last output may have come early
                time = float(reader.get("vector_potential_time"))
            jump = largest(field.vector_potential(time) - reader.get("vector_potential"))
            if jump > _DOUBTFUL_JUMP:
                warn_of_doubt(
                    f"A({time:g}) now differs by {jump:.2g} from what the run had, as it may if a "
                    "coarse table is lengthened. Start anew if that matters."
                )

    def _load(self, reader: Reader, with_points: bool) -> None:
        self.scheme.load(reader)
        self._make_loop()
        self.loop.system.mu = float(reader.get("mu"))
        self.loop.set_past_interaction(reader.get("past_U"))
        if self.loop.subtraction:
            self.loop.subtraction.load(reader)
        for name, state in self.loop.state().items():
            if with_points or name != "points":
                _inside(state).load(reader, name)

    def _reset(self, cutoff: float) -> None:
        self.scheme.reset(cutoff)
        self._make_loop()

    def _widen(self, error: BeyondCutoffError) -> None:
        """A self-energy has energies of its own, which the first guess could not know."""
        if error.cutoff != self.scheme.grid.cutoff:
            raise error
        if not error.level < _MOST_WIDENING * self.problem.cutoff():
            raise ConvergenceError(
                f"The thermal state has a level {error.level:.3g} from mu, far beyond the band. "
                "Check the units of the self-energy, or lower iteration.mixing if it diverges."
            ) from error
        self._reset(2 * error.level)

    def _make_loop(self) -> None:
        try:
            kind: Any = MomentumLoop if self.problem.momentum_dependent else Loop
            kind = ImpurityLoop if self.problem.atom else kind
            self.loop: Loop = kind(self.problem, self.scheme, self._stopwatch)
            if self.detector:
                self.loop.add_followers(self.detector.followed())
        except BeyondCutoffError as error:
            self._widen(error)
        self._measured = None

    def _thermalise_followers(self) -> None:
        """All ranks learn of a level beyond the cut-off, and not only the one that has it."""
        if self.detector:
            H = self.detector.followed().hamiltonian(0.0) + self.scheme.mean_field[MATSUBARA]
            require_within_cutoff(self.scheme.grid, np.linalg.eigvalsh(H) - self.mu)
            self.loop.solve_followers([MATSUBARA])

    def _doubt_mean_field(self) -> None:
        """The step was judged before μ and the mean field were known."""
        band = traits_of(self.problem.lattice)
        shifts = np.linalg.eigvalsh(self.loop.system.mean_field[MATSUBARA]).tolist()
        reach = max(band.reach(self.mu - shift) for shift in shifts)
        if reach > 2 * band.reach(self.problem.expected_mu):
            try:
                self.scheme.check({"the largest |ε − μ| with the mean field": reach})
            except InputError as error:
                warn_of_doubt(str(error))

    def _thermalise(self, pause: Pause) -> None:
        for doublings in range(_MOST_CUTOFF_DOUBLINGS + 1):
            if doublings:
                self._reset(2 * self.scheme.grid.cutoff)
            solve_equilibrium(self.loop, pause)
            error = world().broadcast(cutoff_error(self.loop))
            if error <= _CUTOFF_TOLERANCE:
                return
        warn_of_doubt(
            f"The thermal state is resolved only to {error:.1g}, even with energies up to "
            f"{self.scheme.grid.cutoff:.3g}. If Σ(τ) is not smooth, give ntau."
        )

    def _drop_needless_mixed(self) -> None:
        """Where the kernel is zero on the imaginary branch, so is its mixed component."""
        closure = self.loop.closure
        if closure.has_thermal_kernel():
            return
        if self.problem.lattice.is_closed_form:
            store_of(closure.points.function).drop_mixed()
        elif not self._keep_mixed:
            for state in self.loop.state().values():
                if isinstance(state, TwoTimeFunction):
                    store_of(state).drop_mixed()


def _inside(state: TwoTimeFunction | TimeFunction) -> Any:
    if isinstance(state, TimeFunction):
        return values_of(state)
    return store_of(state) if isinstance(state, TwoTimeFunction) else state
