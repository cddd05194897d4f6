"""The steady-state solver: time to accuracy, overhead over its FFTs, threads and scaling."""

import math
import os
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from unittest import mock

from benchmarks.figures import Figure, best_time
from hpcnegf import AccuracyWarning, Box, Gaussian, second_born, steady
from hpcnegf.numerics import fft
from hpcnegf.parallel import threads

_ANDERSON = {"U": 6.0, "beta": 20.0, "bias": 2.0}
_LEAD = Box(10.0, sharpness=3.0, height=1 / math.pi)
_EXACT_ENERGY = -0.593573232684160


def measure(quick: bool) -> list[Figure]:
    size = 2**16 if quick else 2**20
    with _thread_budget(1), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        figures = _time_to_accuracy(1e-4 if quick else 1e-6) + _scaling(size)
        alone = _dyson_time(size)
        overhead = alone / _fft_time(size)
    with _thread_budget(2):
        gain = alone / _dyson_time(size)
    name = f"steady Dyson solve, size {_power(size)}"
    return [
        *figures,
        Figure(
            f"{name}: time over its four FFTs", overhead, "ratio", at_most=None if quick else 1.5
        ),
        Figure(f"{name}: gain from two threads", gain, "ratio"),
    ]


def _time_to_accuracy(error: float) -> list[Figure]:
    """The energy alone, and the whole task, whose checks cost about a millisecond at any size."""
    figures, alone, whole = [], {}, {}
    for method, repeats in {"spectral": 100, "trapezoid": 5}.items():
        grid = _cheapest_grid(method, error)
        alone[method] = best_time(partial(_interaction_energy, grid), repeats)
        whole[method] = best_time(partial(steady.anderson, grid, **_ANDERSON), repeats)
        name = f"Anderson energy to {error:g}: {method}, size {_power(grid.size)}, h {grid.h:.2g}"
        figures.append(Figure(name, 1e3 * alone[method], "ms"))
    name, bound = (
        f"Anderson energy to {error:g}: trapezoid over spectral",
        50 if error <= 1e-6 else None,
    )
    return [
        *figures,
        Figure(name, alone["trapezoid"] / alone["spectral"], "ratio", at_least=bound),
        Figure(
            "the same with currents and checks", whole["trapezoid"] / whole["spectral"], "ratio"
        ),
    ]


def _interaction_energy(grid: steady.SteadyGrid) -> float:
    U, beta, bias = _ANDERSON.values()
    left, right = (
        steady.equilibrium(grid, _LEAD, beta=beta, mu=side * bias / 2, check=False)
        for side in (1, -1)
    )
    leads = left + right
    sigma = second_born(steady.dyson(0, leads, check=False), U)
    G = steady.dyson(0, leads + sigma, check=False)
    return steady.convolution_density_matrix(sigma, G).item().real


def _cheapest_grid(method: str, error: float) -> steady.SteadyGrid:
    """The smallest power of two with which some length of the grid reaches this error.

    The grid of twice the size and the same length must reach it too: no luck with signs.
    """

    def is_enough(size: int, length: float) -> bool:
        energy = _interaction_energy(steady.SteadyGrid(size, length / size, method))
        return abs(energy - _EXACT_ENERGY) <= error

    for size in (2**power for power in range(8, 22)):
        for length in (32, 45, 64, 90, 128):
            if is_enough(size, length) and is_enough(2 * size, length):
                return steady.SteadyGrid(size, length / size, method)
    raise RuntimeError(f"No grid reaches {error:g} with the {method} method.")


def _scaling(large: int) -> list[Figure]:
    figures = []
    for size in (large // 64, large // 8, large):
        name = f"steady Dyson solve, size {_power(size)}"
        nanoseconds = 1e9 * _dyson_time(size) / (size * math.log2(size))
        figures.append(Figure(f"{name}: time over N log2 N", nanoseconds, "ns"))
        figures.append(Figure(f"{name}: peak memory over N", _dyson_memory(size) / size, "bytes"))
    return figures


def _self_energy(size: int) -> steady.SteadyFunction:
    return steady.equilibrium(steady.SteadyGrid(size, 0.1), Gaussian(2.0), beta=2.0)


def _dyson_time(size: int) -> float:
    """With the accuracy check, and with a new Σ each time, whose spectra are not yet cached."""
    copies = [1.0 * _self_energy(size) for _ in range(5)]
    return best_time(lambda: steady.dyson(0.3, copies.pop()), len(copies))


def _fft_time(size: int) -> float:
    buffer = fft.aligned((size, 1, 1))
    buffer[:] = 0
    directions = 2 * [fft.TO_FREQUENCY, fft.TO_TIME]
    return best_time(lambda: [fft.transform_in_place(buffer, way, 1) for way in directions])


def _dyson_memory(size: int) -> int:
    sigma = _self_energy(size)
    tracemalloc.start()
    try:
        steady.dyson(0.3, sigma)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@contextmanager
def _thread_budget(count: int) -> Iterator[None]:
    threads.budget.cache_clear()
    try:
        with mock.patch.dict(os.environ, HPCNEGF_THREADS=str(count)):
            yield
    finally:
        threads.budget.cache_clear()


def _power(size: int) -> str:
    return f"2^{size.bit_length() - 1}"
