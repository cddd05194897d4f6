"""Loading an input, and handing it to the module of its task. Everything here is collective."""

import importlib
import json
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from hpcnegf.errors import InputError
from hpcnegf.inputs.config import Config
from hpcnegf.parallel import world

# Each has check(config) and run(config, directory, ...), and resume if it writes checkpoints.
_MODULES = {
    "propagate": "inputs.propagate_task",
    "anderson": "steady.impurity",
    "steady-dmft": "runs.steady_dmft",
}


def load_input(path: str | Path, overrides: Sequence[str] = ()) -> Config:
    """Rank 0 alone reads and validates the files."""

    def read() -> Config:
        from hpcnegf.inputs.input_file import read_input

        return read_input(Path(path), overrides)

    return world().on_root(read)


def task_module(config: Config) -> ModuleType:
    return importlib.import_module(f"hpcnegf.{_MODULES[config.task]}")


def run_task(
    config: Config, directory: str | Path, *, walltime: float | None = None, force: bool = False
) -> None:
    if config.task != "propagate":  # a Simulation looks after itself
        from hpcnegf.runs.estimates.steady import require_fit

        require_fit(config)
    task_module(config).run(config, directory, walltime=walltime, force=force)


def resume_task(
    directory: str | Path, *, steps: int | None = None, walltime: float | None = None
) -> None:
    from hpcnegf.storage.recovery import stored_input

    document = json.loads(stored_input(directory))
    if "tables" not in document:
        raise InputError(
            f"{directory} was written by a Python script, not from an input file. "
            "Go on from that script, with resume=True."
        )
    config = Config(document)
    task_module(config).resume(config, directory, steps=steps, walltime=walltime)
