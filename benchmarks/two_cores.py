"""The k-sum on two ranks or threads, against two independent runs of half the size at once."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from benchmarks.jobs import launcher, run_example
from benchmarks.stepper import Stepper

MEMORY = 400
HALF_BYTES = 87e6
"""Of 32 G_k."""
PAUSE = 0.8e-3
"""The seconds between two passes over them: the self-energy, the sum over k and the observables."""


def measure(quick: bool) -> list[Figure]:
    command = [*launcher(2), sys.executable, "-m", __name__]
    alone, together, lockstep = json.loads(subprocess.check_output(command))
    figures = [
        Figure("Reading from main memory, on one core", alone, "GB/s"),
        Figure("  on both at once, in all", together, "GB/s"),
        Figure(
            "  with a pass's pauses: in lockstep, against staggered", lockstep, "times the time"
        ),
    ]
    for points in (64,) if quick else (64, 256):
        for kind, ratio in _window_ratios(points, 3 if quick else 3840 // points).items():
            name = f"{points} G_k on two {kind}, window phase"
            figures.append(Figure(name, ratio, "times the time", at_most=1.1))
    for kind, ratios in _command_ratios(64, 1 if quick else 7).items():
        name = f"64 G_k on two {kind}, whole command ({min(ratios):.2f} to {max(ratios):.2f})"
        figures.append(Figure(name, float(np.median(ratios)), "times the time", at_most=1.1))
    return figures


def _window_ratios(points: int, blocks: int) -> dict[str, float]:
    """The jobs take turns at the same steps, so that all meet the same load on the machine."""
    with ExitStack() as stack:

        def job(points: int, **options: int) -> Stepper:
            return stack.enter_context(closing(Stepper(points, MEMORY, **options)))

        halves = [job(points // 2), job(points // 2)]
        shared = {"ranks": job(points, ranks=2), "threads": job(points, threads=2)}
        for group in blocks * [halves, *([one] for one in shared.values())]:
            for one in group:
                one.start_block()
            for one in group:
                one.wait()
    return {kind: one.seconds / max(h.seconds for h in halves) for kind, one in shared.items()}


def _command_ratios(points: int, repeats: int) -> dict[str, list[float]]:
    """A shared machine changes its pace, so each run is compared with the halves next to it."""

    def run(points: int, **options: int) -> float:
        settings = [f"lattice.points={points}", f"time.memory={MEMORY}", f"time.steps={2 * MEMORY}"]
        with tempfile.TemporaryDirectory() as name:
            usage = run_example("bethe-ksum", [*settings, "time.passes="], Path(name), **options)
        return usage.seconds

    def halves() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(run, 2 * [points // 2]))

    ratios, baseline = {"ranks": [], "threads": []}, halves()
    for _ in range(repeats):
        ratios["ranks"].append(run(points, ranks=2) / baseline)
        on_threads, baseline = run(points, threads=2), halves()
        ratios["threads"].append(on_threads / baseline)
    return ratios


def _bare_reading() -> None:
    """The limit, on two ranks that only read and pause.

    Where one core can fill most of the memory bus, staggered ranks read during each other's
    pauses. In lockstep they pause together, and the bus is idle.
    """
    from mpi4py import MPI

    ranks, values = MPI.COMM_WORLD, np.ones(int(HALF_BYTES / 8))

    def wait(seconds: float) -> None:
        end = time.perf_counter() + seconds
        while time.perf_counter() < end:
            pass

    def one_pass(readers: int, pause: float = 0.0, lockstep: bool = False) -> float:
        ranks.Barrier()
        wait(0 if lockstep else 3 * pause * ranks.rank)
        start = time.perf_counter()
        for _ in range(40 if ranks.rank < readers else 0):
            values @ values
            wait(pause)
            if lockstep:
                ranks.Barrier()
        return ranks.allreduce((time.perf_counter() - start) / 40, MPI.MAX)

    def trial() -> list[float]:
        rates = [readers * values.nbytes / one_pass(readers) / 1e9 for readers in (1, 2)]
        return [*rates, one_pass(2, PAUSE, lockstep=True) / one_pass(2, PAUSE)]

    medians = np.median([trial() for _ in range(15)], axis=0)
    if ranks.rank == 0:
        print(json.dumps(medians.tolist()))


if __name__ == "__main__":
    _bare_reading()
