"""The frame of the command line: choosing a command, and turning errors into exit statuses."""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from typing import Any

from hpcnegf import __version__
from hpcnegf.errors import AccuracyWarning, InputError, RunError

COMMANDS = {
    "run": "run an input file",
    "resume": "go on from a checkpoint, or extend a finished run",
    "check": "validate an input file, and estimate memory and time",
    "init": "list the example inputs, job scripts and drivers, or write one",
    "info": "describe a run directory or a file",
    "plot": "draw the results of one or more runs",
    "converge": "repeat a run with finer settings, and estimate its errors",
    "scan": "run an input for several values of its keys, and gather the results",
    "doctor": "show and test MPI, HDF5, threads and the kernel cache",
    "nessi": "run one of NESSi's example programs",
}

_EPILOG = """\
To begin:  hpcnegf init quench && hpcnegf run quench.toml -o out

Exit status: 0 finished, 1 failed, 2 bad input, 75 stopped early with a checkpoint."""


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        arguments = sys.argv[1:]
        _tune_process()
    try:
        return _dispatch(list(arguments))
    except InputError as error:
        return _fail(error, _worded(error), 2)
    except RunError as error:
        return _fail(error, _origin(error) + _worded(error), 1)
    except MemoryError as error:
        return _fail(
            error, f"error: out of memory. {error}\nUse more nodes or a shorter memory.", 1
        )
    except KeyboardInterrupt as error:
        return _fail(error, "interrupted", 130)
    except BrokenPipeError:  # as from `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        return _fail(error, traceback.format_exc(), 1)


def _tune_process() -> None:
    # Before numpy loads: a thread for each core in each rank can exceed a node's process limit.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Full garbage collections, over all that numba imports, would take a third of a short run.
    gc.set_threshold(*gc.get_threshold()[:2], 200)
    atexit.register(gc.freeze)


def _dispatch(arguments: list[str]) -> int:
    from hpcnegf.parallel import world

    args = _parse(arguments)
    with ExitStack() as stack:
        if args.command in ("run", "resume", "converge", "scan"):
            from hpcnegf.runs.stopping import stoppable

            stack.enter_context(stoppable())  # start-up counts as wall time, and survives a signal
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        ranks = world()
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # batch jobs may run in ASCII
        status: int = args.main(args)
        sys.stdout.flush()
        ranks.barrier()  # a launcher kills all ranks once one exits with a status other than 0
        return status


def _parse(arguments: list[str]) -> argparse.Namespace:
    """All ranks parse alike, and rank 0 prints the help or the complaint."""
    from hpcnegf.parallel.launch import detect_launch, world

    parser = make_parser(arguments[0] if arguments else None)
    output, complaint = io.StringIO(), io.StringIO()
    try:
        with redirect_stdout(output), redirect_stderr(complaint):
            return parser.parse_args(arguments or ["--help"])
    except SystemExit as end:
        if not end.code:  # the help and the version come even where MPI cannot start
            if detect_launch().rank == 0:
                print(output.getvalue(), end="", flush=True)
            raise
        if world().is_root:
            print(complaint.getvalue(), end="", file=sys.stderr, flush=True)
        world().barrier()
        raise


def make_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hpcnegf",
        description="Solve Kadanoff-Baym equations, on one core or under mpiexec or srun.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hpcnegf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, job in COMMANDS.items():
        # An abbreviation that works today would stop working with the next new option.
        command = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"hpcnegf.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser


def _origin(error: RunError) -> str:
    """The traceback of the user's own code, if the fault is there."""
    cause = error.__cause__
    while isinstance(cause, RunError):
        cause = cause.__cause__
    return "".join(traceback.format_exception(cause)) if cause else ""


def _worded(error: Exception) -> str:
    return "\n".join([f"error: {error}", *getattr(error, "__notes__", [])])


def _fail(error: BaseException, text: str, status: int) -> int:
    from hpcnegf.parallel import failure

    failure.report(error, text, status)
    return status


def _show_warning(message: Warning | str, category: type[Warning], *place: Any) -> None:
    from hpcnegf.parallel import failure

    if failure.is_spokesman():
        is_ours = issubclass(category, AccuracyWarning | UserWarning)
        label = "warning" if is_ours else f"{place[0]}:{place[1]}: {category.__name__}"
        print(f"{label}: {message}", file=sys.stderr, flush=True)
