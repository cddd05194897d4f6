"""A k-sum in its window phase that waits between blocks of steps, so that jobs can take turns."""

import os
import subprocess
import sys
import time

from benchmarks.jobs import launcher
from benchmarks.window import filled_window
from hpcnegf.parallel import world

STEPS = 50


class Stepper:
    def __init__(self, points: int, memory: int, ranks: int = 1, threads: int = 1) -> None:
        command = [sys.executable, "-m", __name__, str(points), str(memory)]
        self._job = subprocess.Popen(
            [*(launcher(ranks) if ranks > 1 else []), *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"HPCNEGF_THREADS": str(threads)},
        )
        self.seconds = 0.0
        self.wait()

    def start_block(self) -> None:
        print("go", file=self._job.stdin, flush=True)

    def wait(self) -> None:
        self.seconds += float(self._job.stdout.readline())

    def close(self) -> None:
        self._job.communicate("stop\n")


def _serve(points: int, memory: int) -> None:
    propagator, seconds = filled_window(points, memory, None), 0.0

    def report() -> str:
        print(seconds, flush=True)
        return input()

    while world().on_root(report) == "go":
        start = time.perf_counter()
        for _ in range(STEPS):
            propagator.advance()
            propagator.measure(propagator.step)
        seconds = time.perf_counter() - start


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
