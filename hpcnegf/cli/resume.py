"""`hpcnegf resume`"""

import argparse
from pathlib import Path

from hpcnegf.cli.jobs import add_job_arguments, run_job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", metavar="DIR", type=Path)
    parser.add_argument(
        "--steps", metavar="N", type=int, help="a new last step; this extends a finished run"
    )
    parser.add_argument(
        "--end",
        metavar="T",
        type=float,
        help="the same for a run to a given accuracy: a new last time",
    )
    add_job_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from hpcnegf.inputs.tasks import resume_task

    return run_job(
        args,
        lambda walltime: resume_task(
            args.directory, steps=args.steps, end=args.end, walltime=walltime
        ),
    )
