"""The library's solvers for one d×d function, called from Python."""

from collections.abc import Callable

import numpy as np

import hpcnegf as negf
from benchmarks import nessi
from benchmarks.figures import Figure, best_time

WINDOW_STEPS = 50


def jobs(size: int, steps: int) -> dict[str, Callable[[], object]]:
    grid = negf.Grid(0.04, 5.0, ntau=200)
    G, sigma = (negf.ContourFunction(grid, steps, size=size) for _ in range(2))
    i, j = np.indices((size, size))
    H = np.where(i == j, (i + 1) / size, 0.2 + 0.1j * (i - j))
    negf.set_free(sigma, -H)
    negf.set_free(G, H)
    branches = [negf.MATSUBARA, *range(steps + 1)]
    for step in branches:
        sigma[step] = 0.25 * sigma[step]
    window, kernel = (negf.Window.from_function(f, steps) for f in (G, sigma))
    hamiltonian = negf.TimeFunction(grid, H)

    def window_steps() -> None:
        for _ in range(WINDOW_STEPS):
            negf.dyson(window, hamiltonian, kernel, steps)

    return {
        "window": window_steps,
        "dyson": lambda: negf.dyson(G, H, sigma),
        "vie2": lambda: negf.vie2(G, sigma, sigma),
        "convolution": lambda: negf.convolve(sigma, G, hermitian=True),
    }


def measure(quick: bool) -> list[Figure]:
    steps, figures = 100 if quick else 500, []
    for size in (1, 2, 4):
        for job, work in jobs(size, steps).items():
            seconds = best_time(work, 3)
            extent = f"{WINDOW_STEPS} steps at memory" if job == "window" else "ntau 200, to step"
            figures.append(Figure(f"d = {size}, {job}, {extent} {steps}", seconds, "s"))
            theirs = nessi.seconds(job, size=size, memory=steps, ntau=200, steps=WINDOW_STEPS)
            if theirs:
                figures.append(Figure("  against NESSi", theirs / seconds, "times", at_least=3))
    return figures
