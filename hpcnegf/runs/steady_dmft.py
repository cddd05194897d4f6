"""A run of dynamical mean-field theory in a steady state."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcnegf.arguments import whole
from hpcnegf.durations import format_duration
from hpcnegf.errors import ConvergenceError, InputError, RegimeWarning, RunError, warn_of_doubt
from hpcnegf.models.options import WITHOUT_ADDITIONS
from hpcnegf.models.reservoir import with_whole_reservoir
from hpcnegf.parallel import world
from hpcnegf.runs import steady_output as output
from hpcnegf.runs.changes import require_unchanged
from hpcnegf.runs.plan import CHECKPOINT_EVERY
from hpcnegf.runs.stopping import Schedule, stoppable
from hpcnegf.steady.loop import Loop
from hpcnegf.steady.model import SteadyState
from hpcnegf.steady.nca.loop import SiteLoop
from hpcnegf.steady.problem import SteadyProblem
from hpcnegf.storage.directory import PathLike, RunDirectory

TASK = "steady-dmft"
_MAY_CHANGE = ("tolerance", "limit", "mixing", "method")
_ADDED_LATER = ("order", "spin", "order_field", "phonon", "phonon_bath")


Observer = Callable[[SteadyState], object] | None


def loop_for(problem: SteadyProblem) -> Loop | SiteLoop:
    return SiteLoop(problem) if problem.atom else Loop(problem)


def solve(problem: SteadyProblem, callback: Observer = None) -> SteadyState:
    """Iterate, and write nothing."""
    loop = loop_for(problem)
    _iterate(loop, problem.limit, lambda: callback and callback(loop.state()))
    state = loop.state()
    for doubt in problem.doubts_of_strength(state.density):
        warn_of_doubt(doubt, RegimeWarning)
    loop.assessment().warn()
    return state


@dataclass(frozen=True)
class SteadyRun:
    """The iteration in a run directory. `callback` gets the state after each one. Collective."""

    problem: SteadyProblem
    directory: PathLike
    walltime: float | None = None
    checkpoint_every: int | str = CHECKPOINT_EVERY.default
    callback: Observer = None
    quiet: bool = False

    @stoppable()
    def start(self, *, input: str | None = None, force: bool = False) -> SteadyState:
        schedule, loop = Schedule(self.walltime, self.checkpoint_every), loop_for(self.problem)
        input = input or _description(self.problem)
        with RunDirectory.create(
            self.directory, task=TASK, input=input, force=force, quiet=self.quiet
        ) as held:
            return _record(loop, self.problem.limit, held, schedule, self.callback)

    @stoppable()
    def resume(self, steps: int | None = None) -> SteadyState:
        """Go on up to iteration `steps`, or else for as many iterations again as the limit."""
        schedule, loop = Schedule(self.walltime, self.checkpoint_every), loop_for(self.problem)
        with RunDirectory.reopen(self.directory, quiet=self.quiet) as held:
            _load(loop, held)
            done = len(loop.errors)
            last = done + self.problem.limit if steps is None else whole("steps", steps)
            if last <= done and not loop.is_converged:
                raise InputError(
                    f"{held.path} has made {done} iterations already. Give --steps above that, "
                    f"not {steps}."
                )
            return _record(loop, last, held, schedule, self.callback)


def _description(problem: SteadyProblem) -> str:
    return json.dumps(problem.describe())


def _load(loop: Loop | SiteLoop, directory: RunDirectory) -> None:
    if directory.task != TASK:
        raise InputError(f"{directory.path} holds a {directory.task} run, not a steady state.")
    with world().together():
        stored = directory.checkpoint.get_text("run/problem")
        older = {key: WITHOUT_ADDITIONS.get(key) for key in _ADDED_LATER}
        stored = json.dumps(older | with_whole_reservoir(json.loads(stored)))
        require_unchanged(stored, _description(loop.problem), directory.path, free=_MAY_CHANGE)
        loop.load(directory.checkpoint)


def _iterate(loop: Loop | SiteLoop, last: int, after_each: Callable[[], object]) -> None:
    while not loop.is_converged:
        if len(loop.errors) >= last:
            raise ConvergenceError(
                f"The steady state has not converged: after {last} iterations G still changes by "
                f"{loop.errors[-1]:.2g}, and the tolerance is {loop.problem.tolerance:g}. "
                f"Raise the `limit`, or lower `mixing`. {loop.assessment().message or ''}".rstrip()
            )
        loop.advance()
        after_each()


def _record(
    loop: Loop | SiteLoop,
    last: int,
    directory: RunDirectory,
    schedule: Schedule,
    callback: Observer,
) -> SteadyState:
    """Iterate, and leave the last iterate in the directory however that ends."""
    started = time.perf_counter()

    def after_each() -> None:
        directory.say(f"iteration {len(loop.errors):4}: error {loop.errors[-1]:.2e}")
        if callback:
            callback(loop.state())
        if not loop.is_converged:
            schedule.after_step(len(loop.errors), partial(_save, loop, directory, "unfinished"))

    try:
        _iterate(loop, last, after_each)
    except RunError as error:
        _save(loop, directory, "failed")
        raise type(error)(
            f"{error}\nThe last iterate is kept in {directory.path}, marked as not converged."
        ) from error
    _save(loop, directory, "finished")
    state, elapsed = loop.state(), format_duration(time.perf_counter() - started)
    directory.say(
        f"converged after {len(loop.errors)} iterations, in {elapsed}\n"
        f"mu {state.mu:.12g}, density {state.density:.12g}, "
        f"interaction energy {state.interaction_energy:.12g}"
        + "".join(
            f", {k.replace('_', ' ')} {v:.9g}"
            for k, v in state.observables.items()
            if np.ndim(v) == 0
        )
    )
    output.report_accuracy(
        directory, loop.assessment(), loop.problem.doubts_of_strength(state.density)
    )
    return state


def _save(loop: Loop | SiteLoop, directory: RunDirectory, status: str) -> None:
    with directory.write_checkpoint(len(loop.errors)) as writer:
        writer.put_text("run/problem", _description(loop.problem))
        loop.save(writer)
    state, assessment, form = loop.state(), loop.assessment(), loop.problem.form
    content = {
        **output.datasets(state, assessment, form.orbitals if form.has_holes else None),
        "observables/mu": state.mu,
        "iteration/error": state.errors,
        "iteration/converged": loop.is_converged,
    }
    doubts = loop.problem.doubts_of_strength(state.density)
    output.write_results(directory, loop.problem.grid, content, assessment, status, doubts)
