"""How the cost grows, as the exponent over a tenfold range."""

import math
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import hpcnegf as negf
from benchmarks.figures import Figure, best_time
from benchmarks.window import step_cost
from hpcnegf.greens.two_time import store_of


def measure(quick: bool) -> list[Figure]:
    steps = 10 if quick else 50
    ranges: list[tuple[str, int, Callable[[int], float]]] = [
        ("steps (8 G_k, memory 50)", 10 * steps, _whole_run),
        ("k-points (memory 200)", 64, lambda points: step_cost(points, 200, steps, 2).seconds),
        ("memory (32 G_k)", 120, lambda memory: step_cost(32, memory, steps, 2).seconds),
        ("orbitals (4 G_k, memory 200)", 1, _orbitals),
    ]
    return [
        Figure(
            f"Time against {name}, {low} to {10 * low}",
            math.log10(cost(10 * low) / cost(low)),
            "exponent",
        )
        for name, low, cost in ranges
    ]


def _whole_run(steps: int) -> float:
    simulation = negf.Simulation(negf.Lattice.bethe(8), U=2.0, beta=0.5, h=0.08, memory=50)
    with tempfile.TemporaryDirectory() as directory, warnings.catch_warnings(action="ignore"):
        return best_time(lambda: simulation.run(steps, Path(directory), force=True, quiet=True), 2)


def _orbitals(size: int) -> float:
    grid = negf.Grid(0.04)
    G, sigma = (negf.Window(grid, 200, size=size, newest=0, batch=n) for n in (4, None))
    for function in (G, sigma):
        store_of(function).tiles.view(float)[...] = (
            1e-3  # pages that were never written cost nothing to read
        )
    return best_time(lambda: negf.dyson(G, 0.3, sigma, 0), 10)
