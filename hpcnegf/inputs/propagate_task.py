"""The task "propagate": an input file's way to `Simulation`."""

from pathlib import Path

from hpcnegf.api.simulation import Simulation
from hpcnegf.dynamics.probes.spectra import SpectraProbe
from hpcnegf.dynamics.spectra import Spectra
from hpcnegf.inputs.config import Config
from hpcnegf.models.reservoir import Reservoir
from hpcnegf.parallel import world
from hpcnegf.runs.estimates.sizes import require_fit_unbuilt
from hpcnegf.runs.plan import Plan


def check(config: Config) -> tuple[Simulation, Plan]:
    """Refuse what `run` would refuse, memory aside, without any work."""
    simulation, plan = _simulation(config), _plan(config)
    problem = simulation._problem
    plan.check(problem, has_past=config.start_from is not None)
    problem.lattice._check_step(problem.h, plan.steps * problem.h, problem.mu)
    if plan.spectra is not None:
        SpectraProbe(plan.spectra).check(problem, plan.steps)
    if config.start_from is not None:
        from hpcnegf.dynamics import start

        start.check(problem, config.start_from)
    return simulation, plan


def run(
    config: Config, directory: str | Path, *, walltime: float | None = None, force: bool = False
) -> None:
    with world().together():
        require_fit_unbuilt(config, world().size, world().node_size)
    _simulation(config).run(
        directory=directory, walltime=walltime, force=force, **vars(_plan(config))
    )


def resume(
    config: Config,
    directory: str | Path,
    *,
    steps: int | None = None,
    walltime: float | None = None,
) -> None:
    if steps is not None:
        config.document["time"]["steps"] = steps
    _simulation(config).resume(directory, steps=steps, walltime=walltime)


def _plan(config: Config) -> Plan:
    spectra = config.spectra and Spectra(**vars(config.spectra))
    return Plan(config.time.steps, **vars(config.output), spectra=spectra)


def _simulation(config: Config) -> Simulation:
    with world().together():
        lattice, self_energy = config.make_lattice(), config.make_self_energy()
    model = {key: value for key, value in vars(config.model).items() if key != "self_energy"}
    time = {key: value for key, value in vars(config.time).items() if key != "steps"}
    simulation = Simulation(
        lattice,
        self_energy,
        **model,
        **time,
        reservoir=config.reservoir and Reservoir(**vars(config.reservoir)),
        iteration_tolerance=config.iteration.tolerance,
        iteration_limit=config.iteration.limit,
        mixing=config.iteration.mixing,
        start_from=config.start_from,
    )
    _store_input(config, simulation)
    return simulation


def _store_input(config: Config, simulation: Simulation) -> None:
    """Complete the input with the defaults that the model has chosen."""
    problem, document = simulation._problem, config.document
    document["model"]["U_initial"] = problem.U_initial
    document["time"]["tolerance"] = problem.tolerance
    document["iteration"].update(
        tolerance=problem.iteration_tolerance, limit=problem.iteration_limit, mixing=problem.mixing
    )
    simulation._input = config.to_json()
