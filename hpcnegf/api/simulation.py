"""A lattice model and its propagation in time, from Python."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcnegf.api.results import Results
from hpcnegf.arguments import force_or_resume
from hpcnegf.dynamics.problem import Problem
from hpcnegf.options import takes
from hpcnegf.parallel import world
from hpcnegf.runs.evolution import Evolution
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.propagation import Propagation
from hpcnegf.runs.report import in_brief
from hpcnegf.runs.stopping import Stopped
from hpcnegf.storage.directory import PathLike


class Simulation:
    """The Hubbard model on `lattice`, with a self-energy that is local or `momentum_dependent`.

    `self_energy` is "second-born", "ipt", "rpa", "gw", "t-matrix", "mean-field", a function f(G, U)
    of one time slice, a SelfEnergy, or a list of these; or "nca", for strong coupling.
    `U`, `hopping_factor` and `order_field` may be functions of time. `order` is that of the solvers
    if it is a number, and otherwise "antiferromagnet" or "superconductor", for which `model_order`
    is another name. `spin` says that the lattice's own matrices hold "both" spins, or are in
    "nambu" form. The other arguments are the keys of an input file, with `iteration_tolerance`,
    `iteration_limit` and `mixing` for its [iteration].
    `start_from` is a run directory whose last state becomes step 0.

    A script needs no change to run under mpiexec or srun, as long as all ranks make the same calls.
    """

    @takes(Problem)
    def __init__(self, *, start_from: PathLike | None = None, **options: Any) -> None:
        self._propagation = Propagation(options, start_from)
        self.evolution: Evolution | None = None
        """What `evolve` has returned last."""

    def evolve(
        self,
        steps: int | None = None,
        *,
        end: float | None = None,
        interval: float | None = None,
        every: int = 1,
    ) -> Evolution:
        """Propagate in memory, and yield a `State` at every output time from 0. Nothing is written.

        The times are those of `run`. To go on after a `break` or an interrupt, loop again over
        what this returns, which is also kept as `evolution`.
        """
        plan = Plan(steps, end=end, interval=interval, every=every)
        self.evolution = self._propagation.evolve(plan)
        return self.evolution

    @takes(Plan)
    def run(
        self,
        directory: PathLike | None = None,
        *,
        walltime: str | float | None = None,
        force: bool = False,
        resume: bool = False,
        quiet: bool = False,
        **options: Any,
    ) -> Results:
        """Propagate up to the time `end`, or with `h` to step `steps`, and write a run directory.

        Without a `directory` a temporary one is used, which lasts until the script ends. One that
        holds results is refused, unless `force` overwrites them or `resume` goes on from them. The
        output options are those of an input file. `walltime` is seconds, or text such as "3h".

        If the wall time runs out or a signal comes, this writes a checkpoint and raises `Stopped`.
        """
        force_or_resume(force, resume, directory)
        plan = Plan(**options)
        path = _temporary_directory() if directory is None else Path(directory)
        with _naming_the_way_on(path):
            self._propagation.run(
                plan, path, walltime=walltime, force=force, resume=resume, quiet=quiet
            )
        return Results(path)

    def resume(
        self,
        directory: PathLike,
        *,
        steps: int | None = None,
        end: float | None = None,
        walltime: str | float | None = None,
        quiet: bool = False,
    ) -> Results:
        """Go on from the checkpoint of a run of this same model, on any number of ranks.

        `end` sets a new last time and `steps` a new last step, so they also extend a finished run.
        """
        with _naming_the_way_on(directory):
            self._propagation.resume(
                Path(directory), steps=steps, end=end, walltime=walltime, quiet=quiet
            )
        return Results(directory)

    def __repr__(self) -> str:
        return f"<Simulation: {in_brief(self._propagation.problem)}>"


def propagation_of(simulation: Simulation) -> Propagation:
    return simulation._propagation  # noqa: SLF001


@contextmanager
def _naming_the_way_on(directory: PathLike) -> Iterator[None]:
    """A notebook shows the note, and a temporary directory is known from nowhere else."""
    try:
        yield
    except Stopped as stop:
        if stop.step >= 0:
            stop.add_note(f"Go on with simulation.resume({str(directory)!r}).")
        raise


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
