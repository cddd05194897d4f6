"""What a checkpoint of 1 GB costs, in time and in memory. It also runs under mpiexec:

mpiexec -n 2 python -m benchmarks.checkpoint
"""

import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.figures import Figure
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator
from hpcnegf.models.lattice import Lattice
from hpcnegf.parallel import world
from hpcnegf.storage.checkpoint import write_checkpoint

MEMORY = 100
REPEATS = 3


def measure(quick: bool) -> list[Figure]:
    ranks = world()
    points = (10**8 if quick else 10**9) // (16 * (MEMORY + 1) ** 2) + 1
    propagator = _with_full_windows(points)
    # In the working directory, because the place for temporary files may be in memory.
    folder = Path(ranks.on_root(lambda: tempfile.mkdtemp(dir=".")))
    path = folder / "checkpoint.h5"

    def checkpoint() -> None:
        with write_checkpoint(path, task="propagate", points=points) as writer:
            propagator.save(writer)

    while_running = _peak_memory(propagator.advance)
    while_writing = _peak_memory(checkpoint)
    size = ranks.on_root(path.stat).st_size
    ours, plain = [], []
    for _ in range(REPEATS):
        ours.append(_seconds(checkpoint, path))
        plain.append(_seconds(lambda: ranks.on_root(lambda: _write_plainly(path, size)), path))
    ranks.on_root(lambda: (path.unlink(), folder.rmdir()))
    name, extra = f"checkpoint of {size / 1e9:.2f} GB", 100 * (while_writing / while_running - 1)
    return [
        Figure(f"{name}, time", min(ours) / min(plain), "plain writes", at_most=2),
        Figure(f"{name}, memory on top of the run's", extra, "%", at_most=10),
        Figure("plain write and fsync", size / min(plain) / 1e9, "GB/s"),
    ]


def _with_full_windows(points: int) -> Propagator:
    problem = Problem(Lattice.bethe(points), U=1.5, U_initial=0.0, beta=5.0, h=0.04, memory=MEMORY)
    propagator = Propagator(problem, Course(2 * MEMORY))
    propagator.begin()
    while propagator.reached <= MEMORY:
        propagator.advance()
    return propagator


def _peak_memory(work: Callable[[], object]) -> float:
    """The sum over ranks of the most resident memory during `work`. It needs Linux."""
    Path("/proc/self/clear_refs").write_text("5")
    work()
    (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return float(world().sum(int(peak)))


def _seconds(write: Callable[[], object], path: Path) -> float:
    world().on_root(path.unlink)
    start = time.perf_counter()
    write()
    return time.perf_counter() - start


def _write_plainly(path: Path, size: int) -> None:
    block = memoryview(os.urandom(1 << 16) * 64)
    with path.open("wb") as file:
        for start in range(0, size, len(block)):
            file.write(block[: size - start])
        file.flush()
        os.fsync(file.fileno())


if __name__ == "__main__":
    figures = measure(quick=False)
    if world().is_root:
        print(*figures, sep="\n")
