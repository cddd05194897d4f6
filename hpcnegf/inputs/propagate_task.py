"""The task "propagate": from an input to a problem and a plan."""

from pathlib import Path

from hpcnegf.dynamics.problem import Problem
from hpcnegf.errors import InputError
from hpcnegf.inputs.config import DIMENSIONS, Config
from hpcnegf.models.fields import POTENTIAL
from hpcnegf.parallel import world
from hpcnegf.runs.estimates import fit
from hpcnegf.runs.plan import Plan
from hpcnegf.runs.propagation import Propagation


def run(config: Config, directory: Path, *, walltime: float | None, force: bool) -> None:
    require_fit_unbuilt(config, world().size, world().node_size)
    propagation, plan = _propagation(config)
    propagation.run(plan, directory, walltime=walltime, force=force)


def resume(
    config: Config, directory: Path, *, steps: int | None, end: float | None, walltime: float | None
) -> None:
    if steps is not None and config.time.h is not None:
        _lengthen_field_table(config, steps * config.time.h)
    elif end is not None:
        _lengthen_field_table(config, end)
    propagation, plan = _propagation(config)
    plan = plan.extended(steps, end)
    config.document["time"].update(steps=plan.steps, end=plan.end)
    propagation.input = config.to_json()
    propagation.resume(directory, steps=steps, end=end, walltime=walltime)


def check(config: Config) -> tuple[Propagation, Plan]:
    """Refuse what `run` would refuse, memory aside, without any work."""
    propagation, plan = _propagation(config)
    propagation.check(plan)
    return propagation, plan


def require_fit(config: Config) -> None:
    """`check`, and refuse what does not fit in memory."""
    require_fit_unbuilt(config, world().size, world().node_size)
    propagation, plan = _propagation(config)
    propagation.require_fit(plan)


def require_fit_unbuilt(config: Config, ranks: int, ranks_on_node: int) -> None:
    lattice, time = config.lattice, config.time
    if isinstance(lattice.points, int):
        dimensions = DIMENSIONS.get(lattice.kind, 1)
        memory = time.steps and min(time.memory or time.steps, time.steps)
        with world().together():
            fit.require_fit_unbuilt(lattice.points, dimensions, memory, ranks, ranks_on_node)


def _lengthen_field_table(config: Config, end: float) -> None:
    """Read the file again if the stored table ends too early. Collective."""
    tables, keys = config.document["tables"], config.document.get("field") or {}
    if "field" not in tables or end <= (last := tables["field"][-1][0]) * (1 + 1e-9):
        return

    def read() -> list[list[float]]:
        from hpcnegf.inputs.field_table import read_field

        if not Path(keys["file"]).exists():
            raise InputError(
                f"The run's field table ends at t = {last:g}, before t = {end:g}. "
                f"Put a table with the same first rows and more at {keys['file']}."
            )
        # A run may be older than these keys, and then its table was taken for A.
        complete = {"columns": None, "quantity": POTENTIAL} | keys
        dimensions, units = DIMENSIONS[config.lattice.kind], config.document.get("units")
        return read_field(complete, dimensions, units)[0].tolist()

    tables["field"] = world().on_root(read)


def _propagation(config: Config) -> tuple[Propagation, Plan]:
    propagation = Propagation(config.keywords(Problem), config.start_from)
    plan = propagation.completed(Plan(**config.keywords(Plan)))
    for holder in (propagation.problem, plan):
        config.adopt_defaults(holder)
    propagation.input = config.to_json()
    return propagation, plan
