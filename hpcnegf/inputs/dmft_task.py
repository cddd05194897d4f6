"""The task "steady-dmft": from an input to a problem."""

from pathlib import Path

from hpcnegf.errors import InputError
from hpcnegf.inputs.config import Config
from hpcnegf.runs.estimates import steady
from hpcnegf.runs.steady_dmft import SteadyRun
from hpcnegf.steady.problem import SteadyProblem


def run(config: Config, directory: Path, *, walltime: float | None, force: bool) -> None:
    job = SteadyRun(require_fit(config), directory, walltime, config.output.checkpoint_every)
    job.start(input=config.to_json(), force=force)


def resume(
    config: Config, directory: Path, *, steps: int | None, end: float | None, walltime: float | None
) -> None:
    if end is not None:
        raise InputError(
            f"end = {end:g} does not fit a steady state. `steps` counts its iterations."
        )
    SteadyRun(check(config), directory, walltime, config.output.checkpoint_every).resume(steps)


def check(config: Config) -> SteadyProblem:
    return SteadyProblem(**config.keywords(SteadyProblem))


def require_fit(config: Config, ranks_on_node: int | None = None) -> SteadyProblem:
    problem = check(config)
    steady.require_fit(problem, 1, ranks_on_node)
    return problem
