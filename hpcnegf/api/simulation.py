"""A lattice model and its propagation in time, from Python."""

import atexit
import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcnegf.arguments import force_or_resume
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.errors import InputError
from hpcnegf.models.hubbard import SelfEnergyLike
from hpcnegf.models.lattice import Lattice
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.parallel import world
from hpcnegf.runs.changes import require_unchanged
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.runner import Runner
from hpcnegf.runs.stopping import stoppable
from hpcnegf.storage.directory import PathLike, RunDirectory
from hpcnegf.storage.recovery import has_checkpoint

if TYPE_CHECKING:
    from hpcnegf.analysis.results import Results

TASK = "propagate"


class Simulation:
    """The Hubbard model on `lattice`, with a local self-energy.

    `self_energy` is "second-born", "ipt", "rpa", a function f(G, U) of one time slice, or a
    SelfEnergy. `U` may be a function of time. The other arguments are the keys of an input
    file, with `iteration_tolerance`, `iteration_limit` and `mixing` for its [iteration].
    `start_from` is a run directory whose last state becomes step 0.

    A script needs no change to run under mpiexec or srun, as long as all ranks make the same calls.
    """

    def __init__(
        self,
        lattice: Lattice,
        self_energy: SelfEnergyLike = "second-born",
        *,
        U: float | Callable[[float], float],
        beta: float,
        h: float,
        memory: int | None = None,
        mu: float = 0.0,
        filling: float | None = None,
        U_initial: float | None = None,
        ramp_time: float = 0.0,
        hartree: bool = True,
        order: int = 5,
        tolerance: float | None = None,
        passes: int | None = None,
        ntau: int | None = None,
        reservoir: Reservoir | None = None,
        iteration_tolerance: float | None = None,
        iteration_limit: int | None = None,
        mixing: float | None = None,
        start_from: PathLike | None = None,
    ) -> None:
        self._start_from = None if start_from is None else Path(start_from)
        if self._start_from and U_initial is None:
            from hpcnegf.dynamics.start import initial_U

            U_initial = initial_U(self._start_from)
        self._problem = Problem(
            lattice, self_energy, U=U, beta=beta, h=h, memory=memory, mu=mu, filling=filling,
            U_initial=U_initial, ramp_time=ramp_time, hartree=hartree, order=order,
            tolerance=tolerance, passes=passes, ntau=ntau, reservoir=reservoir,
            iteration_tolerance=iteration_tolerance, iteration_limit=iteration_limit, mixing=mixing,
        )  # fmt: skip
        self._input: str | None = None  # the input file as JSON, if this comes from one

    def run(
        self,
        steps: int,
        directory: PathLike | None = None,
        *,
        every: int = 1,
        occupation_every: int | None = None,
        slices_every: int | None = None,
        two_time: bool = False,
        checkpoint_every: int | str = "15m",
        spectra: Spectra | None = None,
        walltime: str | float | None = None,
        force: bool = False,
        resume: bool = False,
        quiet: bool = False,
    ) -> "Results":
        """Propagate up to step `steps`, and write a run directory.

        Without a `directory` a temporary one is used, which lasts until the script ends. One that
        holds results is refused, unless `force` overwrites them or `resume` goes on from them. The
        output options are those of an input file. `walltime` is seconds, or text such as "3h".

        If the wall time runs out or a signal comes, this writes a checkpoint and raises `Stopped`.
        """
        force_or_resume(force, resume, directory)
        plan = Plan(
            steps, every, occupation_every, slices_every, two_time, checkpoint_every, spectra
        )
        path = _temporary_directory() if directory is None else Path(directory)
        with stoppable():
            if resume and world().on_root(lambda: has_checkpoint(path)):
                return self._resume(
                    path, lambda stored: _agreed(stored, plan, path), walltime, quiet
                )
            runner = Runner(self._problem, plan, walltime, has_past=self._start_from is not None)
            self._check_start(path)
            with RunDirectory.create(
                path, task=TASK, input=self._stored_input(), force=force, quiet=quiet
            ) as held:
                runner.start(held, self._start_from)
        return _results(path)

    def resume(
        self,
        directory: PathLike,
        *,
        steps: int | None = None,
        walltime: str | float | None = None,
        quiet: bool = False,
    ) -> "Results":
        """Go on from the checkpoint of a run of this same model, on any number of ranks.

        `steps` sets a new last step, so it also extends a finished run.
        """

        def extended(stored: Plan) -> Plan:
            return stored if steps is None else replace(stored, steps=steps)

        with stoppable():
            return self._resume(Path(directory), extended, walltime, quiet)

    def _resume(
        self, path: Path, plan: Callable[[Plan], Plan], walltime: str | float | None, quiet: bool
    ) -> "Results":
        with RunDirectory.reopen(path, quiet=quiet) as held:
            if held.task != TASK:
                raise InputError(
                    f"{path} holds a {held.task} run, which a Simulation can't resume."
                )
            described = json.dumps(self._problem.describe())
            require_unchanged(held.checkpoint.get_text("run/problem"), described, path)
            held.input = self._input or held.input
            stored = Plan.from_json(held.checkpoint.get_text("run/plan"))
            Runner(self._problem, plan(stored), walltime).resume(held)
        return _results(path)

    def _stored_input(self) -> str:
        return self._input or json.dumps(self._problem.describe())

    def _check_start(self, path: Path) -> None:
        if self._start_from is None:
            return
        if self._start_from.resolve() == path.resolve():
            raise InputError(
                f"The run would overwrite {path}, which it starts from. Choose another directory."
            )
        from hpcnegf.dynamics import start

        start.check(self._problem, self._start_from)


def _agreed(stored: Plan, given: Plan, path: Path) -> Plan:
    free = ("steps", "checkpoint_every")
    require_unchanged(stored.to_json(), given.to_json(), path, free)
    return given


def _temporary_directory() -> Path:
    ranks = world()
    # The place for temporary files is local to a node; the working directory is usually shared.
    parent = None if ranks.node_size == ranks.size else Path.cwd()
    path = Path(ranks.on_root(lambda: tempfile.mkdtemp(prefix="hpcnegf-", dir=parent)))

    @atexit.register
    def remove() -> None:
        ranks.barrier()  # others may still be reading
        if ranks.is_root:
            shutil.rmtree(path, ignore_errors=True)

    return path


def _results(path: Path) -> "Results":
    from hpcnegf.analysis.results import Results

    return Results(path)
