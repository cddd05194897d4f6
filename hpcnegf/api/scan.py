"""A scan of parameters, from Python."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcnegf.analysis.scan import Job, Scan
from hpcnegf.api.simulation import Simulation, propagation_of
from hpcnegf.errors import InputError
from hpcnegf.runs.plan import Plan
from hpcnegf.storage.directory import PathLike

if TYPE_CHECKING:
    import xarray


def scan(
    model: Callable[..., Simulation],
    values: Mapping[str, Iterable[Any]],
    directory: PathLike,
    *,
    ranks_per_run: int | None = None,
    part: tuple[int, int] = (0, 1),
    walltime: str | float | None = None,
    force: bool = False,
    resume: bool = False,
    quiet: bool = False,
    **options: Any,
) -> xarray.Dataset | None:
    """Run `model(**point)` for every combination of the `values`, and gather the results.

    The `options`, such as `end`, are those of `Simulation.run`. Each run has a directory of its own
    in `directory`, beside which come the dataset, scan.nc, and a figure, scan.png. The ranks are
    shared evenly among the runs, unless `ranks_per_run` is given.

    With `part=(i, n)`, as in a job array, this job makes every n-th run from the i-th, and returns
    None while those of other parts are unfinished. A run that fails ends no other: the RunError
    comes once the rest are gathered.
    """
    plan = Plan(**options)

    def make(point: dict[str, Any]) -> Job:
        if not isinstance(simulation := model(**point), Simulation):
            raise InputError(f"The model has to return a Simulation, not {simulation!r}.")
        propagation = propagation_of(simulation)

        def run(path: Path, force: bool, resume: bool) -> None:
            propagation.run(plan, path, walltime=walltime, force=force, resume=resume, quiet=quiet)

        return Job(lambda: propagation.require_fit(plan), run)

    study = Scan(_axes(values), make, Path(directory))
    failures = study.run(
        ranks_per_run=ranks_per_run, part=part, force=force, resume=resume, quiet=quiet
    )
    return study.gather(failures, is_part=part[1] > 1)


def _axes(values: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise InputError(f'values = {values!r} must be like {{"U": [1.0, 1.5, 2.0]}}.')
    axes = {}
    for name, given in values.items():
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [None]
        axes[name] = [x.item() if isinstance(x, np.generic) else x for x in listed]
        if not all(isinstance(x, int | float | str) for x in axes[name]):
            raise InputError(
                f"{name} = {given!r} must be a list of numbers or words, which name the runs. "
                "Make other objects from them inside the model."
            )
        # 0.30000000000000004 would be a poor name.
        axes[name] = [float(f"{x:.14g}") if isinstance(x, float) else x for x in axes[name]]
    return axes
