"""What a 2×2 order costs beside the normal state. Without its symmetries that would be 8 times."""

import time
import warnings
from unittest import mock

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure
from hpcnegf.schemes.panels import kernel

PULSE = negf.GaussianPulse(0.6, 2.5, 2.0, 0.6, [1, 1])
MODELS = {None: 4.0, "antiferromagnet": 4.0, "superconductor": -4.0}
PANELS = {"accuracy": 1e-4}, {"end": 10.0, "interval": 1.0}
STEPS = {"h": 0.04, "passes": 3}, {"steps": 150, "every": 50}


def measure(quick: bool) -> list[Figure]:
    square = negf.Lattice.square(8 if quick else 16, field=PULSE)
    jobs = {
        "A pulse on a square lattice": (square, *PANELS),
        "The same in fixed steps": (square, *STEPS),
        "A sum over the Bethe lattice": (negf.Lattice.bethe(32 if quick else 128, 1.5), *PANELS),
    }
    figures = []
    for name, job in jobs.items():
        rounds = [[_cost(order, *job) for order in MODELS] for _ in range(2)]
        (seconds, work), *ordered = np.min(rounds, axis=0)
        figures.append(Figure(f"{name}, without order", seconds, "s"))
        for order, (own_seconds, own_work) in zip(list(MODELS)[1:], ordered, strict=True):
            ratio = own_seconds / seconds
            figures.append(Figure(f"  {order}", ratio, "times", at_most=8))
            if work:
                ratio *= work / own_work
                figures.append(Figure("    at equal panels and passes", ratio, "times", at_most=4))
    return figures


def _cost(
    order: str | None, lattice: negf.Lattice, scheme: dict, course: dict
) -> tuple[float, int]:
    """The CPU time, and the pairs of panels that all passes went through."""
    model = {"U": MODELS[order], "mu": -0.2, "beta": 6.0, "model_order": order}
    simulation = negf.Simulation(lattice, **model, **scheme)
    solve_rows, pairs = kernel.solve_rows, []

    def counted(tiles: np.ndarray, places: np.ndarray, *others: object) -> np.ndarray:
        pairs.append(places.size)
        return solve_rows(tiles, places, *others)

    with mock.patch.object(kernel, "solve_rows", counted), warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        for _ in simulation.evolve(**course):
            pass
        return time.process_time() - start, sum(pairs)
