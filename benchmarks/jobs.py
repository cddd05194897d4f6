"""Running the command line as a user would, and measuring what it takes."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import hpcnegf

EXAMPLES = Path(hpcnegf.__file__).parent / "examples"


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    """Of the largest rank."""


def launcher(ranks: int) -> list[str | Path]:
    beside_python = Path(sys.executable).with_name("mpiexec")
    return [beside_python if beside_python.exists() else "mpiexec", "-n", str(ranks)]


def run_example(
    name: str, overrides: Sequence[str], directory: Path, ranks: int = 1, threads: int = 1
) -> Usage:
    """Run one of `init`'s examples."""
    command = [sys.executable, "-m", "hpcnegf", "run", EXAMPLES / f"{name}.toml", "-o", directory]
    command += ["--force", f"--threads={threads}", *(f"--set={override}" for override in overrides)]
    start = time.perf_counter()
    with subprocess.Popen(
        [*(launcher(ranks) if ranks > 1 else []), *command],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as job:
        complaints = job.stderr.read()
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise RuntimeError(f"{name} with {overrides} failed:\n{complaints}")
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Usage(time.perf_counter() - start, cpu_seconds, 1024 * usage.ru_maxrss)
