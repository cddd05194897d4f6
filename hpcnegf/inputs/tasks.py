"""Loading an input, and handing it to the module of its task. Everything here is collective."""

import importlib
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from hpcnegf.errors import InputError
from hpcnegf.inputs.config import PLACES, Config
from hpcnegf.parallel import world
from hpcnegf.runs.changes import require_unchanged
from hpcnegf.runs.results import StoredResults
from hpcnegf.runs.stopping import STOPPED_STATUS, EndedError
from hpcnegf.storage.layout import RESULTS
from hpcnegf.storage.recovery import has_checkpoint, stored_input

# Each has check(config), require_fit(config) and run(config, directory, ...), and resume if it
# writes checkpoints. A job imports only its own.
_MODULES = {"propagate": "propagate_task", "anderson": "anderson_task", "steady-dmft": "dmft_task"}


def load_input(path: str | Path, overrides: Sequence[str] = ()) -> Config:
    """Rank 0 alone reads and validates the files."""

    def read() -> Config | None:
        from hpcnegf.inputs.input_file import read_input

        try:
            return read_input(Path(path), overrides)
        except EndedError as signal:
            print(f"Run stopped while reading its input ({signal}). Nothing was written.")
            return None

    if (config := world().on_root(read)) is None:
        raise SystemExit(STOPPED_STATUS)
    return config


def task_module(config: Config) -> ModuleType:
    return importlib.import_module(f"hpcnegf.inputs.{_MODULES[config.task]}")


def run_task(
    config: Config,
    directory: str | Path,
    *,
    walltime: float | None = None,
    force: bool = False,
    resume: bool = False,
) -> None:
    """With `resume`, go on from what the directory holds of the same input, if anything."""
    task, path = task_module(config), Path(directory)
    has_checkpoints = hasattr(task, "resume")
    if resume and not has_checkpoints and world().on_root((path / RESULTS).exists):
        world().on_root(lambda: require_same_results(config, path))
        world().on_root(lambda: print(f"{path} is finished already."))
    elif resume and has_checkpoints and world().on_root(lambda: has_checkpoint(path)):
        with warnings.catch_warnings(action="ignore"):  # the run itself will warn
            task.check(config)  # fills in the model's defaults, as they were stored
        # The run itself sees to it that a table of the field has only grown.
        free = ("time.steps", "time.end", "tables.field", "field.columns", *PLACES)
        require_unchanged(stored_input(path), config.to_json(), path, free)
        time = config.document.get("time", {})
        task.resume(config, path, steps=time.get("steps"), end=time.get("end"), walltime=walltime)
    else:
        task.run(config, path, walltime=walltime, force=force)


def require_same_results(config: Config, directory: Path) -> None:
    """Refuse results of another input. Not collective."""
    stored = json.dumps(StoredResults(directory).input)
    require_unchanged(stored, config.to_json(), directory, PLACES)


def resume_task(
    directory: str | Path,
    *,
    steps: int | None = None,
    end: float | None = None,
    walltime: float | None = None,
) -> None:
    document = json.loads(stored_input(directory))
    if "tables" not in document:
        raise InputError(
            f"{directory} was written by a Python script, not from an input file. "
            "Go on from that script, with resume=True."
        )
    config = Config(document)
    task_module(config).resume(config, Path(directory), steps=steps, end=end, walltime=walltime)
