"""`hpcnegf converge`"""

import argparse
from pathlib import Path

from hpcnegf.cli import run
from hpcnegf.cli.jobs import run_job
from hpcnegf.errors import RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    run.add_arguments(parser)
    parser.add_argument(
        "--vary",
        metavar="SETTING",
        nargs="+",
        choices=["accuracy", "memory_time", "memory", "h", "points", "ntau", "size"],
        help="refine only these: %(choices)s (default: all that the input has)",
    )


def main(args: argparse.Namespace) -> int:
    return run_job(args, lambda walltime: _converge(args, walltime), is_of_many_runs=True)


def _converge(args: argparse.Namespace, walltime: float | None) -> None:
    from hpcnegf.analysis.study import Study
    from hpcnegf.inputs.tasks import load_input
    from hpcnegf.parallel import world

    study = Study(load_input(args.input, args.set), args.directory, args.vary)
    study.run(walltime=walltime, force=args.force, resume=args.resume)

    def show() -> None:
        from hpcnegf.analysis.study_report import FIGURE, TABLE, report

        print(f"\n{report(study)}")
        written = [TABLE, FIGURE] if study.refinements else [TABLE]
        print(f"Wrote {' and '.join(str(Path(args.directory, name)) for name in written)}")

    world().on_root(show)
    if study.has_failures:
        raise RunError("Not all of the finer runs finished: see above.")
