"""Runs to a given accuracy, as whole commands: time, error and memory."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import hpcnegf as negf
from benchmarks import nessi
from benchmarks.figures import Figure
from benchmarks.jobs import run_input
from benchmarks.machine import matvec

DATA = Path(__file__).parents[1] / "tests" / "data"
PAPER, K_SUM, SQUARE = (
    DATA / "inputs" / f"{name}.toml"
    for name in ("paper-quench-accuracy", "bethe-ksum-long", "square-pulse")
)


def measure(quick: bool) -> list[Figure]:
    parts = [_paper, _sum_over_k, _memory] + ([] if quick else [_square, _two_cores])
    with tempfile.TemporaryDirectory() as name:
        run_input(SQUARE, [], Path(name, "warm"))
        return [figure for part in parts for figure in part(Path(name))]


def _timed(path: Path, directory: Path, memory: int) -> tuple[float, float]:
    """The median of three commands, in seconds and in matvecs."""
    before = matvec(memory)
    seconds = float(np.median([run_input(path, [], directory).seconds for _ in range(3)]))
    return seconds, 2 * seconds / (before + matvec(memory))


def _error(directory: Path, exact: Path) -> float:
    ours, theirs = (negf.Results(path).observables for path in (directory, exact))
    names = {"occupation", "density", "kinetic_energy", "total_energy", "current"} & set(ours)
    return max(np.abs(ours[name] - theirs[name]).max() for name in names)


def _paper(directory: Path) -> list[Figure]:
    seconds, matvecs = _timed(PAPER, directory / "paper", 600)
    exact = np.loadtxt(DATA / "reference/paper-quench-converged.csv", delimiter=",", skiprows=1)
    found = negf.Results(directory / "paper").observables.occupation
    error = np.abs(found[np.rint(2 * exact[:, 0]).astype(int)] - exact[:, 1:8]).max()
    figures = [
        Figure(f"The paper's quench, {seconds:.2f} s", matvecs, "matvecs", at_most=61_000),
        Figure("  its error", error, "", at_most=2e-4),
    ]
    if theirs := nessi.paper_seconds(30_000):
        figures.append(Figure("  against NESSi", theirs / seconds, "times", at_least=100))
    return figures


def _sum_over_k(directory: Path) -> list[Figure]:
    seconds, matvecs = _timed(K_SUM, directory / "sum", 400)
    run_input(K_SUM, ["time.accuracy=1e-7"], directory / "exact")
    return [
        Figure(f"64 G_k to t = 200, {seconds:.2f} s", matvecs, "matvecs", at_most=120_000),
        Figure("  its error", _error(directory / "sum", directory / "exact"), "", at_most=2e-5),
    ]


def _memory(directory: Path) -> list[Figure]:
    settings = ["time.memory_time=16", "time.end=30"]
    few, many = (
        run_input(K_SUM, [*settings, f"lattice.points={n}"], directory / "memory").peak_bytes
        for n in (256, 768)
    )
    return [Figure("A further G_k at memory time 16", (many - few) / 512e6, "MB", at_most=0.5)]


def _square(directory: Path) -> list[Figure]:
    """The multistep run has the memory that the panels chose, and the step that 1e-5 needs."""

    def run(name: str, *settings: str) -> float:
        return run_input(SQUARE, ["lattice.points=16", *settings], directory / name).seconds

    run("exact", "time.end=30", "time.accuracy=1e-7")
    ours = min(run("panels", "time.end=30", "time.accuracy=1e-5") for _ in range(2))
    memory = round(negf.Results(directory / "panels").trust.memory_time.max() / 0.03)
    steps = ["time.h=0.03", "time.steps=1000", f"time.memory={memory}", "output.every=10"]
    theirs = run("steps", "time.end=", "time.accuracy=", "output.interval=", *steps)
    errors = [_error(directory / name, directory / "exact") for name in ("panels", "steps")]
    name = f"A pulse on 16×16 points, {ours:.2f} s: against multistep"
    return [
        Figure(name, theirs / ours, "times", at_least=10),
        Figure("  its error", errors[0], "", at_most=2e-5),
        Figure("  that of the multistep run", errors[1], ""),
    ]


def _two_cores(directory: Path, points: int = 512) -> list[Figure]:
    """Against two independent runs of half the size at once. They take turns."""

    def run(name: str, points: int, **options: int) -> float:
        settings = [f"lattice.points={points}", "time.memory_time=16"]
        return run_input(K_SUM, settings, directory / name, **options).seconds

    ratios = {"ranks": [], "threads": []}
    for _ in range(7):
        with ThreadPoolExecutor(2) as pool:
            halves = max(pool.map(partial(run, points=points // 2), "ab"))
        for kind, found in ratios.items():
            found.append(run(kind, points, **{kind: 2}) / halves)
    return [
        Figure(f"{points} G_k on two {kind}", np.median(found), "times the time", at_most=1.1)
        for kind, found in ratios.items()
    ]
