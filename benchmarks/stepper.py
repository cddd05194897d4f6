"""A k-sum in its window phase that waits between blocks of steps, so that jobs can take turns."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.jobs import launcher
from benchmarks.window import filled_window
from hpcnegf.parallel import world

STEPS = 50


class Stepper:
    """Each rank sleeps on a pipe of its own. Waiting in MPI, it would slow the other jobs."""

    def __init__(self, points: int, memory: int, ranks: int = 1, threads: int = 1) -> None:
        self._directory = tempfile.TemporaryDirectory()
        paths = [f"{self._directory.name}/{rank}" for rank in range(ranks)]
        for path in paths:
            os.mkfifo(path)
        self._pipes = [os.open(path, os.O_RDWR) for path in paths]
        command = [sys.executable, "-m", __name__, str(points), str(memory), *paths]
        self._job = subprocess.Popen(
            [*(launcher(ranks) if ranks > 1 else []), *command],
            stdout=subprocess.PIPE,
            env=os.environ | {"HPCNEGF_THREADS": str(threads)},
        )
        self.seconds = 0.0
        self.wait()

    def start_block(self) -> None:
        for pipe in self._pipes:
            os.write(pipe, b"\n")

    def wait(self) -> None:
        self.seconds += float(self._job.stdout.readline())

    def close(self) -> None:
        for pipe in self._pipes:
            os.close(pipe)
        self._job.communicate()
        self._directory.cleanup()


def _serve(points: int, memory: int, pipe: Path) -> None:
    def report(seconds: float) -> None:
        if world().is_root:
            print(seconds, flush=True)

    with pipe.open() as orders:
        propagator = filled_window(points, memory, None)
        report(0.0)
        for _ in orders:
            start = time.perf_counter()
            for _ in range(STEPS):
                propagator.advance()
                propagator.measure(propagator.reached)
            report(time.perf_counter() - start)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3 + world().rank]))
