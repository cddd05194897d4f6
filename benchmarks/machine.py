"""The limits of this machine, on one core."""

import time

import numpy as np

import hpcnegf as negf
from benchmarks.figures import Figure, best_time
from hpcnegf.greens.two_time import store_of


class Matvec:
    """The yardstick: one complex128 `M @ v` of size memory + 1.

    A shared machine changes its pace, so it is sampled between the steps of what it measures.
    """

    def __init__(self, memory: int) -> None:
        self._matrix = np.full((memory + 1, memory + 1), 0.3 + 0.1j)
        self._repeats = 2 * 10**6 // memory**2
        self._samples: list[float] = []

    def sample(self) -> None:
        matrix, vector = self._matrix, self._matrix[0].copy()
        for _ in range(3):  # into the cache
            matrix @ vector
        start = time.perf_counter()
        for _ in range(self._repeats):
            matrix @ vector
        self._samples.append((time.perf_counter() - start) / self._repeats)

    @property
    def seconds(self) -> float:
        return float(np.mean(self._samples))


def matvec(memory: int) -> float:
    yardstick = Matvec(memory)
    for _ in range(1000):
        yardstick.sample()
    return yardstick.seconds


def bandwidth() -> float:
    """Bytes a second that one core reads from main memory."""
    values = np.ones(2**26)
    return values.nbytes / best_time(lambda: values @ values)


def measure(quick: bool) -> list[Figure]:
    figures = [Figure("Reading from main memory", bandwidth() / 1e9, "GB/s")]
    for memory in (200, 400, 600):
        unit, reading = matvec(memory), 16 * (memory + 1) ** 2 / (1e9 * figures[0].value)
        figures.append(Figure(f"One matvec at memory {memory}", 1e6 * unit, "µs"))
        figures.append(Figure("  reading one G_k from main memory", reading / unit, "matvecs"))
        figures.append(
            Figure("  one solve of a batch in the cache", _solve(memory) / unit, "matvecs")
        )
    return figures


def _solve(memory: int) -> float:
    """At best, for a batch small enough to stay in the last cache."""
    grid, count = negf.Grid(0.04), max(4 * 10**5 // memory**2, 2)
    G, sigma = (negf.Window(grid, memory, newest=0, batch=batch) for batch in (count, None))
    store_of(G).tiles.view(float)[...] = 1e-3  # pages that were never written cost nothing to read
    return best_time(lambda: negf.dyson(G, 0.3, sigma, 0), 300) / count
