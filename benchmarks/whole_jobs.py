"""Whole commands and their start: time and memory."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks import nessi
from benchmarks.figures import Figure, best_time
from benchmarks.jobs import run_example
from benchmarks.machine import matvec
from hpcnegf import Lattice
from hpcnegf.dynamics.course import Course
from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.propagator import Propagator

ENERGIES = [0.05, 0.1, 0.2, 0.5, 1.0, 1.5, 2.0]


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        figures = _latency(directory) + _memory(directory)
        return figures + _paper(directory, 2000 if quick else 30_000)


def _latency(directory: Path) -> list[Figure]:
    def ten_steps() -> float:
        return run_example("bethe-ksum", ["time.steps=10"], directory / "short").seconds

    with mock.patch.dict(os.environ, HPCNEGF_CACHE_DIR=str(directory / "cache")):
        cold, warm = ten_steps(), min(ten_steps(), ten_steps())
    ten_steps()  # fills the usual cache, for the runs that follow
    command = [sys.executable, "-m", "hpcnegf", "--help"]
    helping = best_time(lambda: subprocess.run(command, capture_output=True, check=True))
    return [
        Figure("hpcnegf --help", helping, "s", at_most=0.5),
        Figure("A run of ten steps", warm, "s", at_most=3),
        Figure("  more, with an empty kernel cache", cold - warm, "s", at_most=30),
    ]


def _paper(directory: Path, steps: int) -> list[Figure]:
    figures = []
    for U_initial in (0.0, 1.0):
        ours = best_time(lambda U_initial=U_initial: _start(U_initial), 2)
        figures.append(Figure(f"The paper's start to step 600, from U = {U_initial:g}", ours, "s"))
        options = {"ntau": 2000, "beta": 100.0, "U_initial": U_initial}
        if theirs := nessi.seconds("start", memory=600, functions=7, **options):
            figures.append(Figure("  against NESSi", theirs / ours, "times", at_least=10))
    before = matvec(600)
    ours = run_example("paper-quench", [f"time.steps={steps}"], directory / "paper").seconds
    figures.append(Figure(f"paper-quench, {steps} steps, the whole command", ours, "s"))
    unit = (before + matvec(600)) / 2
    figures.append(Figure("  a step", ours / steps / unit, "matvecs", at_most=29))
    if theirs := nessi.paper_seconds(steps):
        figures.append(Figure("  against NESSi", theirs / ours, "times", at_least=8))
    return figures


def _start(U_initial: float) -> None:
    lattice = Lattice.bethe_closed_form(ENERGIES)
    propagator = Propagator(
        Problem(lattice, U=1.0, U_initial=U_initial, beta=100.0, h=0.04), Course(600)
    )
    propagator.begin()
    while propagator.reached < 600:
        propagator.advance()
        propagator.measure(propagator.reached)


def _memory(directory: Path) -> list[Figure]:
    figures = []
    for memory, U_initial in ((200, 0), (200, 1), (400, 0), (400, 1)):
        settings = [f"time.memory={memory}", f"time.steps={memory + 20}", "time.passes="]
        settings.append(f"model.U_initial={U_initial}")
        counts = [n * 200**2 // memory**2 for n in (320, 576)]
        few, many = (
            run_example("bethe-ksum", [*settings, f"lattice.points={n}"], directory / "memory")
            for n in counts
        )
        each = (many.peak_bytes - few.peak_bytes) / (counts[1] - counts[0]) / (memory + 1) ** 2
        name = f"Peak memory of a further G_k, memory {memory}, from U = {U_initial}"
        figures.append(Figure(name, each, "(memory+1)² B", at_most=20))
    return figures
