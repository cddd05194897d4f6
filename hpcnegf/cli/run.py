"""`hpcnegf run`"""

import argparse
import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from hpcnegf.cli.jobs import add_input_arguments, add_job_arguments, run_job

if TYPE_CHECKING:
    from hpcnegf.inputs.config import Config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        dest="directory",
        metavar="DIR",
        type=Path,
        required=True,
        help="the directory for results, checkpoints and the log",
    )
    taken = parser.add_mutually_exclusive_group()
    taken.add_argument("--force", action="store_true", help="overwrite the results in DIR")
    taken.add_argument(
        "--resume", action="store_true", help="go on if DIR has a checkpoint of the same input"
    )
    add_job_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from hpcnegf.inputs.tasks import load_input, run_task
    from hpcnegf.parallel import world
    from hpcnegf.storage.layout import RESULTS
    from hpcnegf.storage.recovery import has_checkpoint

    def task(walltime: float | None) -> None:
        config = load_input(args.input, args.set)
        is_instant = config.task == "anderson"  # it has no checkpoint, only whole results
        if args.resume and is_instant and world().on_root((args.directory / RESULTS).exists):
            world().on_root(lambda: _confirm_finished(config, args.directory))
        elif args.resume and world().on_root(lambda: has_checkpoint(args.directory)):
            _resume(config, args.directory, walltime)
        else:
            run_task(config, args.directory, walltime=walltime, force=args.force)

    return run_job(args, task)


def _confirm_finished(config: "Config", directory: Path) -> None:
    from hpcnegf.analysis.results import Results
    from hpcnegf.inputs.config import PLACES
    from hpcnegf.runs.changes import require_unchanged

    require_unchanged(json.dumps(Results(directory).input), config.to_json(), directory, PLACES)
    print(f"{directory} is finished already.")


def _resume(config: "Config", directory: Path, walltime: float | None) -> None:
    from hpcnegf.inputs.config import PLACES
    from hpcnegf.inputs.tasks import task_module
    from hpcnegf.runs.changes import require_unchanged
    from hpcnegf.storage.recovery import stored_input

    with warnings.catch_warnings(action="ignore"):  # the run itself will warn
        task_module(config).check(config)  # fills in the model's defaults, as they were stored
    stored = stored_input(directory)
    require_unchanged(stored, config.to_json(), directory, free=("time.steps", *PLACES))
    steps = config.time.steps if config.task == "propagate" else None
    task_module(config).resume(config, directory, steps=steps, walltime=walltime)
