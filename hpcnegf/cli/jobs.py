"""What the commands that take an input or run a job have in common."""

import argparse
import os
import shlex
from collections.abc import Callable
from pathlib import Path


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT.toml", type=Path)
    parser.add_argument(
        "--set",
        metavar="SECTION.KEY=VALUE",
        action="append",
        default=[],
        help="change a key of the input; the value is TOML",
    )


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--walltime",
        metavar="T",
        help="stop in time, with a checkpoint: 45s, 20m, 3h, or as for SLURM 90, 1:30:00, 2-12 "
        "(default: SLURM's limit)",
    )
    parser.add_argument(
        "--threads",
        metavar="N",
        type=int,
        help="threads for each rank (default: its share of the cores that it is bound to)",
    )


def run_job(
    args: argparse.Namespace, task: Callable[[float | None], object], is_of_many_runs: bool = False
) -> int:
    """Call `task` with the wall time in seconds, and return the exit status."""
    from hpcnegf.arguments import whole
    from hpcnegf.durations import parse_duration
    from hpcnegf.parallel import threads, world
    from hpcnegf.runs.stopping import STOPPED_STATUS, Stopped

    if args.threads is not None:
        os.environ["HPCNEGF_THREADS"] = str(whole("--threads", args.threads))
        threads.budget.cache_clear()
    threads.budget()  # refuses a bad setting before the directory is touched
    try:
        task(None if args.walltime is None else parse_duration(args.walltime, "--walltime"))
    except Stopped as stop:
        if world().is_root and is_of_many_runs:
            print(f"Run {stop}. Go on with the same command and --resume.")
        elif world().is_root and stop.step >= 0:
            print(f"Run {stop}. Go on with: hpcnegf resume {shlex.quote(str(args.directory))}")
        return STOPPED_STATUS
    return 0
