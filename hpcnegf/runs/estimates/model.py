"""How the memory and the time of any task depend on the ranks that share its points."""

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

from hpcnegf.parallel.transpose import round_bytes
from hpcnegf.storage.series import BUFFER_BYTES

# Assumed, as they cannot be measured here: a modest InfiniBand network.
LATENCY = 2e-6
BANDWIDTH = 5e9
NODE_CORES, NODE_BANDWIDTH = 64, 25e9
"""In an all-to-all, every core of a node sends through the same adapter at once."""


@dataclass(frozen=True)
class Footprint:
    """Bytes that a run needs. `shared` is on every rank, and `each_point` for each G_k."""

    points: int
    shared: float
    each_point: float
    series_each_point: tuple[float, ...]
    checkpoint: float
    results: float

    def of_rank(self, ranks: int) -> float:
        """The peak on the rank with the largest share."""
        share = math.ceil(self.points / ranks)
        buffered = sum(min(share * series, BUFFER_BYTES) for series in self.series_each_point)
        return self.shared + share * self.each_point + buffered


@dataclass(frozen=True)
class Cost:
    """Seconds of one core: `serial` on every rank, and `each_point` for each of its G_k."""

    serial: float
    each_point: float

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.serial + other.serial, self.each_point + other.each_point)

    def __rmul__(self, factor: float) -> "Cost":
        return Cost(factor * self.serial, factor * self.each_point)


@dataclass(frozen=True)
class TimeModel:
    """`start` is up to the first step, and `step` is the mean over the run."""

    start: Cost
    step: Cost
    steps: int
    passes: float
    messages: float
    message_bytes: float
    transposes: float = 0.0
    transposed_bytes: float = 0.0
    """In a step, for each point."""

    def step_seconds(self, points: int, ranks: int, threads: int = 1) -> float:
        work = math.ceil(math.ceil(points / ranks) / threads) * self.step.each_point
        work += self.transposing_seconds(points, ranks, threads)
        return self.step.serial + work + self.messages * _allreduce(self.message_bytes, ranks)

    def transposing_seconds(self, points: int, ranks: int, threads: int = 1) -> float:
        """In a step. In each round of an all-to-all, a rank sends one message to every other."""
        if not self.transposes:
            return 0.0
        size, on_node = points / ranks * self.transposed_bytes, max(NODE_CORES // threads, 1)
        rounds = self.transposes * math.ceil(size / self.transposes / round_bytes(ranks, threads))
        of_rank = (1 - 1 / ranks) * size / BANDWIDTH
        of_node = (1 - on_node / ranks) * on_node * size / NODE_BANDWIDTH
        return rounds * (ranks - 1) * LATENCY + max(of_rank, of_node)

    def seconds(self, points: int, ranks: int, threads: int = 1) -> float:
        start = self.start.serial + math.ceil(points / ranks) * self.start.each_point
        return start + self.steps * self.step_seconds(points, ranks, threads)


def _allreduce(size: float, ranks: int) -> float:
    """Rabenseifner's algorithm: a reduce-scatter and an allgather, by recursive halving."""
    return 2 * math.ceil(math.log2(ranks)) * LATENCY + 2 * (1 - 1 / ranks) * size / BANDWIDTH


def cpu_time(work: Callable[[], object], repeats: int = 7) -> float:
    """The median, as a long run will not have the luck of the best repeat."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return statistics.median(times)
