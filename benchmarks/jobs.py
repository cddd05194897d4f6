"""Running the command line as a user would, and measuring what it takes."""

import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import hpcnegf

EXAMPLES = Path(hpcnegf.__file__).parent / "examples"

# A child's peak memory is at least its parent's, so the parent has to be a small process.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_bytes: float
    """Of the largest rank."""


def launcher(ranks: int) -> list[str | Path]:
    beside_python = Path(sys.executable).with_name("mpiexec")
    return [beside_python if beside_python.exists() else "mpiexec", "-n", str(ranks)]


def run_example(name: str, overrides: Sequence[str], directory: Path, **cores: int) -> Usage:
    """Run one of `init`'s examples."""
    return run_input(EXAMPLES / f"{name}.toml", overrides, directory, **cores)


def run_input(
    path: Path, overrides: Sequence[str], directory: Path, ranks: int = 1, threads: int = 1
) -> Usage:
    command = [sys.executable, "-m", "hpcnegf", "run", path, "-o", directory]
    command += ["--force", f"--threads={threads}", *(f"--set={override}" for override in overrides)]
    job = subprocess.run(
        [sys.executable, "-S", "-c", _METER, *(launcher(ranks) if ranks > 1 else []), *command],
        capture_output=True,
        text=True,
        check=False,
    )
    if job.returncode:
        raise RuntimeError(f"{path.name} with {overrides} failed:\n{job.stderr}")
    return Usage(*map(float, job.stdout.split()))
