"""The limits of this machine, on one core."""

import numpy as np

from benchmarks.figures import Figure, best_time


def matvec(memory: int) -> float:
    """The yardstick: seconds for one complex128 `M @ v` of size memory + 1."""
    matrix = np.full((memory + 1, memory + 1), 0.3 + 0.1j)
    vector, repeats = matrix[0].copy(), 10**7 // memory**2 + 5

    def work() -> None:
        for _ in range(repeats):
            matrix @ vector

    return best_time(work, 15) / repeats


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
    return figures
