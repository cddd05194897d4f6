"""`hpcnegf run`"""

import argparse
from pathlib import Path

from hpcnegf.cli.jobs import add_input_arguments, add_job_arguments, run_job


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

    def task(walltime: float | None) -> None:
        config = load_input(args.input, args.set)
        run_task(config, args.directory, walltime=walltime, force=args.force, resume=args.resume)

    return run_job(args, task)
