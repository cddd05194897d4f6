"""`hpcnegf scan`"""

import argparse
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from hpcnegf.cli import run
from hpcnegf.cli.jobs import run_job
from hpcnegf.errors import InputError
from hpcnegf.storage.layout import SCAN_DATASET, SCAN_FIGURE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    run.add_arguments(parser)
    parser.add_argument(
        "--vary",
        metavar="SECTION.KEY=VALUES",
        action="append",
        required=True,
        help="as in model.U=1,1.5,2, or model.U=1:2:11 for 11 values from 1 to 2; "
        "several make a grid",
    )
    parser.add_argument(
        "--ranks-per-run",
        metavar="N",
        type=int,
        help="(default: the ranks are shared evenly among the runs)",
    )
    parser.add_argument(
        "--part",
        metavar="I/N",
        default="0/1",
        help="for a job array: make only every N-th run, from the I-th; I counts from 0",
    )


def main(args: argparse.Namespace) -> int:
    return run_job(args, lambda walltime: _scan(args, walltime), is_of_many_runs=True)


def _scan(args: argparse.Namespace, walltime: float | None) -> None:
    from hpcnegf.analysis.scan import Job, Scan
    from hpcnegf.inputs.tasks import load_input, run_task, task_module
    from hpcnegf.parallel import world

    if not (part := re.fullmatch(r"(\d{1,9})/(\d{1,9})", args.part)):
        raise InputError(f"--part {args.part} must read I/N, as in 0/4.")
    given = [_axis(text) for text in args.vary]
    keys = _by_short_name([key for key, _ in given])

    def make(point: dict[str, Any]) -> Job:
        settings = [f"{keys[name]}={json.dumps(value)}" for name, value in point.items()]
        config = load_input(args.input, [*args.set, *settings])

        def start(path: Path, force: bool, resume: bool) -> None:
            run_task(config, path, walltime=walltime, force=force, resume=resume)

        return Job(lambda: task_module(config).require_fit(config), start)

    scan = Scan(dict(zip(keys, (values for _, values in given), strict=True)), make, args.directory)
    failures = scan.run(
        ranks_per_run=args.ranks_per_run,
        part=(int(part[1]), int(part[2])),
        force=args.force,
        resume=args.resume,
    )
    is_gathered = scan.gather(failures, is_part=int(part[2]) > 1) is not None
    if world().is_root:
        wrote = f"\nWrote {args.directory / SCAN_DATASET} and {args.directory / SCAN_FIGURE}"
        print(wrote if is_gathered else "\nThe part that ends last gathers the runs.")


def _axis(text: str) -> tuple[str, list[Any]]:
    import numpy as np

    from hpcnegf.analysis.scan import MOST_RUNS
    from hpcnegf.inputs.input_file import parse_value

    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise InputError(f"--vary {text} must read section.key=values, as in model.U=1,1.5,2.")
    bounds = [parse_value(part) for part in listed.split(":")]
    if len(bounds) > 1 and all(isinstance(x, int | float) for x in bounds):
        if len(bounds) != 3 or not isinstance(bounds[2], int) or bounds[2] < 2:
            raise InputError(
                f"--vary {text} must read first:last:count, with a count of 2 or more."
            )
        MOST_RUNS.require(bounds[2], f"--vary {text} makes", "Take fewer values.")
        values = [float(f"{x:.14g}") for x in np.linspace(*bounds)]
        is_whole = all(isinstance(x, int) for x in bounds) and all(x % 1 == 0 for x in values)
        return key, [int(x) for x in values] if is_whole else values
    if not isinstance(values := parse_value(f"[{listed}]"), list):
        values = [parse_value(part.strip()) for part in listed.split(",")]
    if not all(isinstance(x, int | float | str | list) for x in values):
        raise InputError(f"--vary {text} must have numbers, words or lists as its values.")
    return key, values


def _by_short_name(keys: list[str]) -> dict[str, str]:
    """Each goes without its section, unless another has the same name."""
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise InputError(f"--vary has {twice[0]} twice. List its values once, with commas.")
    uses = Counter(key.rpartition(".")[2] for key in keys)
    return {
        name if uses[name := key.rpartition(".")[2]] == 1 else key.replace(".", "_"): key
        for key in keys
    }
