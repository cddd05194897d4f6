"""What all six programs do before the work and during it."""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hpcnegf import arguments
from hpcnegf.durations import format_duration
from hpcnegf.errors import InputError
from hpcnegf.nessi.files.input_file import InputFile, keys_of
from hpcnegf.nessi.files.writing import destination
from hpcnegf.numerics.weights import MAX_ORDER
from hpcnegf.parallel import world

ORDER = MAX_ORDER
PROGRESS_SECONDS = 10.0

_POSITIVE = ("beta", "h", "BootstrapMaxErr", "errmax", "mixing")
_SMALLEST_INTEGER = {
    "BootstrapMaxIter": 0,
    "CorrectorSteps": 0,
    "Nft": 4,
    "Niter": 1,
    "downsampling": 1,
    "ipt_flag": 0,
    "nt": ORDER,
    "ntau": 1,
    "out_every": 0,
    "tc": 2 * ORDER + 1,
    "tmax": 0,
}


def parameters(path: Path, names: str) -> SimpleNamespace:
    """The values of an input file, as attributes. A key means the same in every program."""
    file = InputFile(path)
    keys_of(file).require(names.split())

    def value(name: str) -> Any:
        check: Callable[[str, Any], Any] = arguments.positive
        if name in _SMALLEST_INTEGER:
            check = partial(arguments.whole, at_least=_SMALLEST_INTEGER[name])
            return check(f"{path}: {name}", file.integer(name))
        return check(f"{path}: {name}", file.real(name)) if name in _POSITIVE else file.real(name)

    return SimpleNamespace(**{name: value(name) for name in names.split()})


def outputs(*paths: Path, inputs: tuple[Path, ...]) -> list[Path]:
    """The files to write. Like NESSi's, they replace older output, but never an input."""
    taken = {Path(os.path.realpath(path)) for path in inputs}
    for path in paths:
        if destination(path) in taken:
            raise InputError(f"{path} is given twice, and would be overwritten. Give another name.")
        taken.add(destination(path))
    return [destination(path) for path in paths]


def say(text: str) -> None:
    if world().is_root:
        print(text, flush=True)


def with_progress(steps: range) -> Iterator[int]:
    started = last_line = time.monotonic()
    for step in steps:
        yield step
        if (now := time.monotonic()) - last_line >= PROGRESS_SECONDS:
            say(f"step {step} of {steps[-1]}, after {format_duration(now - started)}")
            last_line = now


def has_converged(iteration: int, last: int, error: float, tolerance: float) -> bool:
    """NESSi's loops go on to iteration 4 in any case."""
    return error < tolerance and iteration >= min(4, last)
