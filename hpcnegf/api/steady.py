"""The two steady-state tasks, from Python."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcnegf.arguments import force_or_resume
from hpcnegf.errors import RegimeWarning, warn_of_doubt
from hpcnegf.options import takes
from hpcnegf.parallel import world
from hpcnegf.runs.steady_dmft import SteadyRun, solve
from hpcnegf.steady.impurity import Impurity
from hpcnegf.steady.model import SteadyState
from hpcnegf.steady.problem import SteadyProblem
from hpcnegf.storage.directory import PathLike
from hpcnegf.storage.recovery import has_checkpoint


@takes(Impurity)
def anderson(**options: Any) -> SteadyState:
    """The steady state of an impurity at `level` − `mu`, between Fermi levels at ±`bias`/2.

    Each lead is a flat band of height 1/π up to ±`cutoff`, with edges of width 1/`sharpness`.
    `self_energy` is "second-born", "rpa", "gw", "t-matrix", "nca" or a function f(G, U).
    """
    impurity = Impurity(**options)
    state, assessment = impurity.solve()
    for doubt in impurity.doubts_of_strength(state.density):
        warn_of_doubt(doubt, RegimeWarning)
    assessment.warn()
    return state


@takes(SteadyProblem)
def dmft(
    *,
    callback: Callable[[SteadyState], object] | None = None,
    directory: PathLike | None = None,
    force: bool = False,
    resume: bool = False,
    **options: Any,
) -> SteadyState:
    """The self-consistent steady state of the Hubbard model on a lattice. Collective.

    `self_energy` is the name of a built-in one, a function f(G, U), or a list of these. `order`,
    `spin` and the phonons are as for a Simulation. The state is thermal at `beta` unless a `bath`,
    a `reservoir` or a `phonon_bath` sets it. `method` is the mixer, "anderson" or "linear", and
    `callback` gets the state after each iteration. With a `directory`, the state is also
    written as a run directory, from which a Simulation can start; `force` overwrites one that
    exists, and `resume` goes on from it.
    """
    force_or_resume(force, resume, directory)
    problem = SteadyProblem(**options)
    if directory is None:
        return solve(problem, callback)
    run = SteadyRun(problem, directory, callback=callback, quiet=True)
    if resume and world().on_root(lambda: has_checkpoint(Path(directory))):
        return run.resume()
    return run.start(force=force)
