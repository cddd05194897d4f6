"""The library's solvers for one d×d function, called from Python."""

from collections.abc import Callable
from functools import partial

import numpy as np

import hpcnegf as negf
from benchmarks import nessi
from benchmarks.figures import Figure, best_time

WINDOW_STEPS = 50
REPEATS = {1: 15, 2: 3, 4: 5}
"""By size. The best time counts, on both sides."""

Job = Callable[[], object]


def jobs(size: int, steps: int) -> dict[str, tuple[Job, Job | None]]:
    """Each in one call and, on the contour, step by step as in a self-consistent loop."""
    grid = negf.Grid(0.04, 5.0, ntau=200)
    G, sigma, C = (negf.ContourFunction(grid, steps, size=size) for _ in range(3))
    i, j = np.indices((size, size))
    H = np.where(i == j, (i + 1) / size, 0.2 + 0.1j * (i - j))
    negf.set_free(sigma, -H)
    negf.set_free(G, H)
    for step in [negf.MATSUBARA, *range(steps + 1)]:
        sigma[step] = 0.25 * sigma[step]
    window, kernel = (negf.Window.from_function(f, steps) for f in (G, sigma))
    hamiltonian = negf.TimeFunction(grid, H)

    def stepwise(solve: Callable[[int], object], first: int = grid.order) -> Job:
        return lambda: [solve(step) for step in [negf.MATSUBARA, *range(first, steps + 1)]]

    def convolve(step: int) -> None:
        C[step] = negf.convolve(sigma, G, step, hermitian=True)

    def window_steps() -> None:
        for _ in range(WINDOW_STEPS):
            negf.dyson(window, hamiltonian, kernel, steps)

    dyson, vie2 = partial(negf.dyson, G, hamiltonian, sigma), partial(negf.vie2, G, sigma, sigma)
    return {
        "window": (window_steps, None),
        "dyson": (dyson, stepwise(dyson)),
        "vie2": (vie2, stepwise(vie2)),
        "convolution": (partial(negf.convolve, sigma, G, hermitian=True), stepwise(convolve, 0)),
    }


def measure(quick: bool) -> list[Figure]:
    steps, figures = 100 if quick else 500, []
    for size, repeats in REPEATS.items():
        for job, (whole, stepwise) in jobs(size, steps).items():
            ours, theirs = [], []
            for _ in range(repeats):  # in turns, so that both meet the same load
                ours.append(best_time(whole, 1))
                theirs.append(
                    nessi.seconds(job, size=size, memory=steps, ntau=200, steps=WINDOW_STEPS) or 0
                )
            extent = f"{WINDOW_STEPS} steps at memory" if job == "window" else "ntau 200, to step"
            figures.append(Figure(f"d = {size}, {job}, {extent} {steps}", min(ours), "s"))
            if min(theirs):
                gain = min(theirs) / min(ours)
                figures.append(Figure("  against NESSi", gain, "times", at_least=3))
            if stepwise:
                seconds = best_time(stepwise, 2)
                figures.append(Figure("  step by step", seconds, "s"))
                if min(theirs):
                    figures.append(Figure("    against NESSi", min(theirs) / seconds, "times"))
    return figures
