"""Dynamical mean-field theory in a steady state: the task "steady-dmft", and the same in Python."""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from hpcnegf.arguments import force_or_resume, whole
from hpcnegf.durations import format_duration
from hpcnegf.errors import ConvergenceError, InputError, RunError
from hpcnegf.inputs.config import Config
from hpcnegf.models.hubbard import SelfEnergyLike
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.parallel import world
from hpcnegf.runs import steady_output as output
from hpcnegf.runs.changes import require_unchanged
from hpcnegf.runs.stopping import Schedule, stoppable
from hpcnegf.schemes.steady.bath import Bath
from hpcnegf.schemes.steady.grid import SteadyGrid
from hpcnegf.steady.loop import Loop
from hpcnegf.steady.model import SteadyState
from hpcnegf.steady.problem import SteadyProblem
from hpcnegf.storage.directory import PathLike, RunDirectory
from hpcnegf.storage.recovery import has_checkpoint

TASK = "steady-dmft"
_MAY_CHANGE = ("tolerance", "limit", "mixing", "method")


def dmft(
    lattice: Lattice,
    grid: SteadyGrid,
    *,
    U: float,
    beta: float,
    mu: float = 0.0,
    filling: float | None = None,
    self_energy: SelfEnergyLike = "second-born",
    hartree: bool = True,
    bath: Bath | None = None,
    reservoir: Reservoir | None = None,
    tolerance: float = 1e-12,
    limit: int = 500,
    mixing: float = 0.8,
    method: str = "anderson",
    callback: Callable[[SteadyState], object] | None = None,
    directory: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
) -> SteadyState:
    """The self-consistent steady state of the Hubbard model on a lattice. Collective.

    `self_energy` is "second-born", "ipt", "rpa" or a function f(G, U). The state is thermal at
    `beta` unless a `bath` or a `reservoir` sets it. `method` is the mixer, "anderson" or "linear",
    and `callback` gets the state after each iteration. With a `directory`, the state is also
    written as a run directory, from which a Simulation can start; `force` overwrites one that
    exists, and `resume` goes on from it.
    """
    force_or_resume(force, resume, directory)
    problem = SteadyProblem(
        lattice=lattice, grid=grid, U=U, beta=beta, mu=mu, filling=filling,
        self_energy=self_energy, hartree=hartree, bath=bath, reservoir=reservoir,
        tolerance=tolerance, limit=limit, mixing=mixing, method=method,
    )  # fmt: skip
    loop = Loop(problem)

    def observe() -> None:
        if callback:
            callback(loop.state())

    if directory is None:
        _iterate(loop, limit, observe)
        loop.assessment().warn()
        return loop.state()
    description = _description(problem)
    with stoppable():
        schedule = Schedule(None)
        if resume and world().on_root(lambda: has_checkpoint(Path(directory))):
            with RunDirectory.reopen(directory, quiet=True) as d:
                _load(loop, d)
                _record(loop, len(loop.errors) + limit, d, schedule, observe)
        else:
            with RunDirectory.create(
                directory, task=TASK, input=description, force=force, quiet=True
            ) as d:
                _record(loop, limit, d, schedule, observe)
    return loop.state()


def check(config: Config) -> SteadyProblem:
    """Refuse what `run` would refuse, without any work."""
    return SteadyProblem(
        **output.model_arguments(config),
        **vars(config.iteration),
        lattice=config.make_lattice(),
        filling=config.model.filling,
    )


def run(
    config: Config, directory: PathLike, *, walltime: float | None = None, force: bool = False
) -> None:
    with stoppable():
        problem, schedule = check(config), Schedule(walltime, config.output.checkpoint_every)
        loop = Loop(problem)
        with RunDirectory.create(directory, task=TASK, input=config.to_json(), force=force) as d:
            _record(loop, problem.limit, d, schedule)


def resume(
    config: Config, directory: PathLike, *, steps: int | None = None, walltime: float | None = None
) -> None:
    """Go on up to iteration `steps`, or else for as many iterations again as the input's limit."""
    with stoppable():
        problem, schedule = check(config), Schedule(walltime, config.output.checkpoint_every)
        loop = Loop(problem)
        with RunDirectory.reopen(directory) as d:
            _load(loop, d)
            done = len(loop.errors)
            last = done + problem.limit if steps is None else whole("steps", steps)
            if last <= done and not loop.is_converged:
                raise InputError(
                    f"{d.path} has made {done} iterations already. Give --steps above that, "
                    f"not {steps}."
                )
            _record(loop, last, d, schedule)


def _description(problem: SteadyProblem) -> str:
    return json.dumps(problem.describe(), default=lambda number: number.item())


def _load(loop: Loop, directory: RunDirectory) -> None:
    if directory.task != TASK:
        raise InputError(f"{directory.path} holds a {directory.task} run, not a steady state.")
    with world().together():
        stored = directory.checkpoint.get_text("run/problem")
        require_unchanged(stored, _description(loop.problem), directory.path, free=_MAY_CHANGE)
        loop.load(directory.checkpoint)


def _iterate(loop: Loop, last: int, after_each: Callable[[], None]) -> None:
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
    loop: Loop,
    last: int,
    directory: RunDirectory,
    schedule: Schedule,
    observe: Callable[[], None] = lambda: None,
) -> None:
    """Iterate, and leave the last iterate in the directory however that ends."""
    started = time.perf_counter()

    def after_each() -> None:
        directory.say(f"iteration {len(loop.errors):4}: error {loop.errors[-1]:.2e}")
        observe()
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
    )
    output.report_accuracy(directory, loop.assessment())


def _save(loop: Loop, directory: RunDirectory, status: str) -> None:
    with directory.write_checkpoint(len(loop.errors)) as writer:
        writer.put_text("run/problem", _description(loop.problem))
        loop.save(writer)
    state, assessment = loop.state(), loop.assessment()
    content = {
        **output.datasets(state, assessment),
        "observables/mu": state.mu,
        "iteration/error": state.errors,
        "iteration/converged": loop.is_converged,
    }
    output.write_results(directory, loop.problem.grid, content, assessment, status)
