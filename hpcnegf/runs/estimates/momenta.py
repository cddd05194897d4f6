"""What a self-energy that depends on momentum adds to the size of a run."""

import math

from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import scheme_for
from hpcnegf.greens.two_time import TwoTimeFunction
from hpcnegf.models.self_energy import System, Workspace, set_up
from hpcnegf.runs.plan import Plan

_ROWS_OF_G_AND_SIGMA = 5.5
"""Copies of the newest rows: G_k, two Σ_k, the guess, and the kernel with its weights."""
_ROWS_OF_A_WINDOW = 1.7
_WINDOWS_OF_AN_EQUATION = 3


def series_for_each_momentum(problem: Problem, plan: Plan) -> tuple[float, ...]:
    """The bytes of S(q), A(k, ω), N(k, ω) and χ(q, ω) for one point."""
    if not problem.momentum_dependent:
        return ()
    entries = problem.lattice.size**2
    times = plan.last / (plan.occupation_every or plan.every) + 1
    values = plan.spectra.omega[2] * (plan.last // plan.spectra.every) if plan.spectra else 0
    return (
        (16 * entries if entries > 1 else 8) * times,
        8 * values,
        8 * values,
        16 * entries * values,
    )


def held_for_each_momentum(problem: Problem) -> tuple[float, float]:
    """The histories and the copies of a panel's rows besides G_k's history, in units of those."""
    if not problem.momentum_dependent:
        return 0.0, 0.0
    scheme = scheme_for(problem, Course(1, end=1.0, interval=1.0))
    scheme.reset(problem.cutoff())
    workspace = Workspace(scheme, problem.V)
    set_up(problem.diagrams, System(problem.lattice, problem.mu, workspace))
    windows = [x for x in workspace.state.values() if isinstance(x, TwoTimeFunction)]
    count = sum(window.size**2 for window in windows) / problem.lattice.size**2
    # Only what is solved for has a history, and which those are shows only when the run calls Σ.
    solved = count * math.ceil(len(windows) / _WINDOWS_OF_AN_EQUATION) / max(len(windows), 1)
    return solved, _ROWS_OF_G_AND_SIGMA + _ROWS_OF_A_WINDOW * count
